import { clientSpeaksFirst } from "../intake/first-word.js";
import { answer, type Flow } from "../intake/flow.js";
import { NOTHING_SNIFFED, SILENCE, type Sniffed, sniff, UNFINISHED } from "../intake/sniff.js";
import type { Endpoint } from "../net/address.js";
import { CopiedPair } from "../net/copied-pair.js";
import { asFailure, type Failure } from "../net/failure.js";
import { type Ending, type Relay, type RelayObserver, relay } from "../net/relay.js";
import { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import { log } from "../observe/log.js";
import { LONGEST_HELLO } from "../protocol/tls-hello.js";
import type { Passage } from "../schedule/lessons.js";
import { type Member, tagOf } from "../schedule/member.js";
import { sweepBuffersAtOnce } from "../system/heap.js";
import { CUT } from "./connections.js";
import type { FlowRecord } from "./flow-record.js";
import { describeFlow, failureOf, reportFailure, reportSilence } from "./flow-report.js";
import { OpenFlow } from "./open-flow.js";
import { withCheckedAddress } from "./reach.js";
import type { Router } from "./router.js";
import type { Keeper } from "./services.js";
import type { Stranger } from "./strangers.js";

/** A way to the destination that is ready to be relayed. */
interface Link {
  readonly stream: Stream;
  readonly passage: Passage;
}

/** The life of one flow. */
export class Connection extends OpenFlow implements RelayObserver, Stranger {
  readonly flow: Flow;
  readonly keeper: Keeper;
  /** Present while there is an access log. */
  private readonly record: FlowRecord | undefined;
  private dialing: Scope | undefined = undefined;
  private upstream: Stream | undefined = undefined;
  relay: Relay | undefined = undefined;
  private passage: Passage | undefined = undefined;
  private helloLength = 0;

  constructor(flow: Flow, keeper: Keeper, record: FlowRecord | undefined) {
    super();
    this.flow = flow;
    this.keeper = keeper;
    this.record = record;
    record?.admitted(flow);
  }

  get member(): Member | undefined {
    return this.passage?.member;
  }

  get sent(): number {
    return (this.relay?.sent ?? 0) + this.helloLength;
  }

  get received(): number {
    return this.relay?.received ?? 0;
  }

  get source(): Endpoint {
    return this.flow.source;
  }

  /** A client that was slow with its first message may give way until the server has spoken, or it has said more. */
  get isStranger(): boolean {
    return this.received === 0 && this.sent <= LONGEST_HELLO;
  }

  /** Intake, sniff, policy, schedule, upstream, relay. Never rejects. */
  async serve(router: Router): Promise<void> {
    try {
      const { flow } = this;
      const sniffed = router.naming.shouldSniff(flow) ? await this.listen(flow, router) : NOTHING_SNIFFED;
      let link = await this.connect(flow, router, sniffed);
      if (sniffed === SILENCE) link = await this.reconsider(flow, router, link);
      if (flow.reply) await answer(flow);
      this.startRelay(link, router.config.settings.halfCloseTimeoutMs);
    } catch (error) {
      await this.refuse(asFailure(error));
    }
  }

  /** Ends it now, so that both ends see an error. */
  cut(): void {
    this.relay?.cut();
    this.dialing?.abort(CUT);
    this.flow.client.reset();
  }

  ended(ending: Ending, sent: number, received: number): void {
    const { scheduler, connections } = this.keeper.services;
    connections.onEnded?.(this, sent + this.helloLength, received);
    this.record?.ended(ending, sent + this.helloLength, received);
    this.release();
    if (!this.passage) return;
    const { member, answered } = this.passage;
    const unanswered = this.helloLength > 0 && !answered && received === 0;
    member.counters.closed(ending === "upstream-failed" || (unanswered && ending !== "cut"));
    if (unanswered && ending !== "cut") reportSilence(this.flow, this.name, tagOf(member, scheduler.direct));
    if (ending !== "cut")
      scheduler.relayed(this.passage, sent + this.helloLength, received, ending === "upstream-failed");
    if (log.enabled("debug")) log.debug(`${describeFlow(this.flow)} via ${member.spec.tag}: ${ending}`);
  }

  /** Ends a flow that is not to be relayed. Never rejects. */
  async refuse(failure: Failure): Promise<void> {
    const { flow } = this;
    this.upstream?.reset();
    reportFailure(flow, failure, this.name);
    this.record?.failed(failure);
    if (flow.reply) {
      await answer(flow, failure)?.catch(() => {});
      flow.client.close();
    }
    flow.client.reset();
    this.release();
  }

  private release(): void {
    this.keeper.services.connections.strangers.delete(this);
    this.keeper.release(this);
  }

  private listen(flow: Flow, router: Router): Promise<Sniffed> {
    // A waiting client must be told "connected" before it speaks, so a refusal that is already certain goes first.
    if (flow.reply) router.rejectEarly(flow, this.record);
    const hasLogin = flow.user !== undefined || flow.reach === "public";
    if (!hasLogin) this.keeper.services.connections.strangers.add(this);
    return answer(flow)?.then(() => this.sniff(flow)) ?? this.sniff(flow);
  }

  private async sniff({ client }: Flow): Promise<Sniffed> {
    const sniffed = await sniff(client);
    if (sniffed !== SILENCE && sniffed !== UNFINISHED) this.keeper.services.connections.strangers.delete(this);
    return sniffed;
  }

  private async connect(flow: Flow, router: Router, sniffed: Sniffed): Promise<Link> {
    const { scheduler, resolve } = this.keeper.services;
    this.routing(router, sniffed);
    let plan = router.route(flow, sniffed, this.record);
    this.dialing = new Scope();
    if (router.mustCheckAddress(flow, plan)) {
      plan = { ...plan, target: await this.dialing.within(withCheckedAddress(plan.target, resolve)) };
    }
    const outcome = await scheduler.dial(plan, sniffed.hello, flow.client, this.dialing);
    this.dialing = undefined;
    this.record?.dialed(outcome, scheduler.direct);
    if (!outcome.winner) throw failureOf(outcome, scheduler.direct);
    const { member, startedAt, answered } = outcome.winner;
    this.upstream = outcome.stream;
    this.helloLength = sniffed.hello?.length ?? 0;
    return { stream: outcome.stream, passage: { member, site: plan.site, family: plan.family, startedAt, answered } };
  }

  /** A silent client was routed by address, in case the server speaks first. A late name or hello still counts. */
  private async reconsider(flow: Flow, router: Router, link: Link): Promise<Link> {
    if (!(await clientSpeaksFirst(flow.client, link.stream))) return link;
    const sniffed = await this.sniff(flow);
    if (!sniffed.hello && (sniffed.name === undefined || !router.naming.awaitsName(flow))) return link;
    link.stream.close();
    return this.connect(flow, router, sniffed);
  }

  private startRelay({ stream, passage }: Link, halfCloseMs: number): void {
    const { counters } = passage.member;
    this.relay = relay(this.flow.client, stream, counters.traffic, halfCloseMs, this);
    if (this.relay instanceof CopiedPair) sweepBuffersAtOnce();
    this.passage = passage;
    counters.traffic.add(this.helloLength, 0);
    counters.opened();
  }
}
