import { admit } from "../intake/admission.js";
import { clientSpeaksFirst } from "../intake/first-word.js";
import { answer, type Flow } from "../intake/flow.js";
import { NOTHING_SNIFFED, SILENCE, type Sniffed, sniff } from "../intake/sniff.js";
import { formatDestination } from "../net/address.js";
import type { Arrival } from "../net/events.js";
import { asFailure, Failure } from "../net/failure.js";
import { type Ending, type Relay, type RelayObserver, relay } from "../net/relay.js";
import { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import { log } from "../observe/log.js";
import type { Passage } from "../schedule/lessons.js";
import type { Scheduler } from "../schedule/scheduler.js";
import type { Connections } from "./connections.js";
import type { FlowRecord } from "./flow-record.js";
import type { Router } from "./router.js";

const CUT = new Failure("local", "cancelled", "the gateway closed it");

/** What all connections share. */
interface Shared {
  readonly scheduler: Scheduler;
  readonly connections: Connections;
}

/** A way to the destination that is ready to be relayed. */
interface Link {
  readonly stream: Stream;
  readonly passage: Passage;
}

/** The life of one client's connection. */
export class Connection implements RelayObserver {
  private readonly client: Stream;
  private readonly shared: Shared;
  /** Present while there is an access log. */
  private readonly record: FlowRecord | undefined;
  private flow: Flow | undefined = undefined;
  private dialing: Scope | undefined = undefined;
  private upstream: Stream | undefined = undefined;
  private relay: Relay | undefined = undefined;
  private passage: Passage | undefined = undefined;
  private helloLength = 0;

  constructor(client: Stream, shared: Shared, record: FlowRecord | undefined) {
    this.client = client;
    this.shared = shared;
    this.record = record;
  }

  /** Intake, sniff, policy, schedule, upstream, relay. Never rejects. */
  async serve(arrival: Arrival, listenPort: number, router: Router): Promise<void> {
    const { settings, users } = router.config;
    try {
      const flow = await admit(this.client, arrival, listenPort, { allow: settings.allow, users });
      this.admitted(flow);
      const sniffed = router.naming.shouldSniff(flow) ? await this.listen(flow, router) : NOTHING_SNIFFED;
      let link = await this.connect(flow, router, sniffed);
      if (sniffed === SILENCE) link = await this.reconsider(flow, router, link);
      if (flow.reply) await answer(flow);
      this.startRelay(link, settings.halfCloseTimeoutMs);
    } catch (error) {
      await this.refuse(asFailure(error));
    }
  }

  /** Ends it now, so that both ends see an error. */
  cut(): void {
    this.relay?.cut();
    this.dialing?.abort(CUT);
    this.client.reset();
  }

  ended(ending: Ending, sent: number, received: number): void {
    const { scheduler, connections } = this.shared;
    this.record?.ended(ending, sent + this.helloLength, received);
    connections.remove(this);
    if (!this.passage) return;
    const { member, answered } = this.passage;
    const unanswered = this.helloLength > 0 && !answered && received === 0;
    member.counters.closed(ending === "upstream-failed" || (unanswered && ending !== "cut"));
    if (ending !== "cut")
      scheduler.relayed(this.passage, sent + this.helloLength, received, ending === "upstream-failed");
    if (log.enabled("debug")) log.debug(`${this.describe()} via ${member.spec.tag}: ${ending}`);
  }

  private admitted(flow: Flow): void {
    this.flow = flow;
    this.shared.connections.identified(this);
    this.record?.admitted(flow);
  }

  private async listen(flow: Flow, router: Router): Promise<Sniffed> {
    // A waiting client must be told "connected" before it speaks, so a refusal that is already certain goes first.
    if (flow.reply) router.rejectEarly(flow, this.record);
    await answer(flow);
    return sniff(flow.client);
  }

  private async connect(flow: Flow, router: Router, sniffed: Sniffed): Promise<Link> {
    const { scheduler } = this.shared;
    const plan = router.route(flow, sniffed, this.record);
    this.dialing = new Scope();
    const outcome = await scheduler.dial(plan, sniffed.hello, flow.client, this.dialing);
    this.dialing = undefined;
    this.record?.dialed(outcome, scheduler.direct);
    if (!outcome.winner) throw outcome.failure;
    const { member, startedAt, answered } = outcome.winner;
    this.upstream = outcome.stream;
    this.helloLength = sniffed.hello?.length ?? 0;
    return { stream: outcome.stream, passage: { member, site: plan.site, family: plan.family, startedAt, answered } };
  }

  /** A silent client was routed by address, in case the server speaks first. A late name or hello still counts. */
  private async reconsider(flow: Flow, router: Router, link: Link): Promise<Link> {
    if (!(await clientSpeaksFirst(flow.client, link.stream))) return link;
    const sniffed = await sniff(flow.client);
    if (!sniffed.hello && (sniffed.name === undefined || !router.naming.awaitsName(flow))) return link;
    link.stream.close();
    return this.connect(flow, router, sniffed);
  }

  private startRelay({ stream, passage }: Link, halfCloseMs: number): void {
    const { counters } = passage.member;
    this.relay = relay(this.client, stream, counters.traffic, halfCloseMs, this);
    this.passage = passage;
    counters.traffic.add(this.helloLength, 0);
    counters.opened();
  }

  private async refuse(failure: Failure): Promise<void> {
    this.upstream?.reset();
    this.report(failure);
    this.record?.failed(failure);
    if (this.flow?.reply) {
      await answer(this.flow, failure)?.catch(() => {});
      this.client.close();
    }
    this.client.reset();
    this.shared.connections.remove(this);
  }

  private report(failure: Failure): void {
    const line = `${this.describe()}: ${failure.message}`;
    if (failure.reason === "cancelled" || failure.fault === "client") log.debug(line);
    else log.limited(failure.fault === "destination" ? "info" : "warn", `${failure.fault} ${failure.reason}`, line);
  }

  private describe(): string {
    const { flow } = this;
    return flow ? `${formatDestination(flow.source)} to ${formatDestination(flow.destination)}` : "a client";
  }
}
