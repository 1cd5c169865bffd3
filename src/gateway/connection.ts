import type { Config } from "../config/config.js";
import { admit } from "../intake/admission.js";
import { answer, type Flow } from "../intake/flow.js";
import { NOTHING_SNIFFED, type Sniffed, sniff } from "../intake/sniff.js";
import { formatDestination } from "../net/address.js";
import type { Arrival } from "../net/events.js";
import { asFailure, Failure } from "../net/failure.js";
import { type Ending, type Relay, type RelayObserver, relay } from "../net/relay.js";
import { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import { log } from "../observe/log.js";
import { meets } from "../policy/rules.js";
import type { Passage } from "../schedule/lessons.js";
import type { Plan, Scheduler } from "../schedule/scheduler.js";
import type { Naming } from "./aim.js";
import type { Connections } from "./connections.js";

const CUT = new Failure("local", "cancelled", "the gateway closed it");
const REJECTED = new Failure("client", "denied", "a rule rejects it");

/** What a connection is served with. A reload makes a new one, and connections under way keep theirs. */
export interface Setup {
  readonly config: Config;
  readonly naming: Naming;
}

/** The life of one client's connection. */
export class Connection implements RelayObserver {
  private readonly client: Stream;
  private readonly scheduler: Scheduler;
  private readonly connections: Connections;
  private flow: Flow | undefined = undefined;
  private dialing: Scope | undefined = undefined;
  private relay: Relay | undefined = undefined;
  private passage: Passage | undefined = undefined;
  private helloLength = 0;

  constructor(client: Stream, scheduler: Scheduler, connections: Connections) {
    this.client = client;
    this.scheduler = scheduler;
    this.connections = connections;
  }

  /** Intake, sniff, policy, schedule, upstream, relay. Never rejects. */
  async serve(arrival: Arrival, listenPort: number, setup: Setup): Promise<void> {
    const { settings, users } = setup.config;
    try {
      const flow = await admit(this.client, arrival, listenPort, { allow: settings.allow, users });
      this.flow = flow;
      this.connections.identified(this);
      const sniffed = setup.naming.shouldSniff(flow) ? await this.listen(flow, setup) : NOTHING_SNIFFED;
      const plan = this.route(flow, sniffed, setup);
      await this.connect(flow, plan, sniffed.hello, settings.halfCloseTimeoutMs);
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
    this.connections.remove(this);
    if (!this.passage) return;
    const { member, answered } = this.passage;
    const unanswered = this.helloLength > 0 && !answered && received === 0;
    member.counters.closed(ending === "upstream-failed" || (unanswered && ending !== "cut"));
    if (ending !== "cut")
      this.scheduler.relayed(this.passage, sent + this.helloLength, received, ending === "upstream-failed");
    if (log.enabled("debug")) log.debug(`${this.describe()} via ${member.spec.tag}: ${ending}`);
  }

  private async listen(flow: Flow, { config, naming }: Setup): Promise<Sniffed> {
    // A waiting client must be told "connected" before it speaks, so a refusal that is already certain goes first.
    if (flow.reply && !naming.awaitsName(flow)) {
      if (config.rules.match(naming.aim(flow, undefined).query).kind === "reject") throw REJECTED;
    }
    await answer(flow);
    return sniff(flow.client);
  }

  private route(flow: Flow, sniffed: Sniffed, { config, naming }: Setup): Plan {
    const { query, target, name } = naming.aim(flow, sniffed.name);
    const action = config.rules.match(query);
    if (action.kind === "reject") throw REJECTED;
    if (action.kind === "direct") return this.scheduler.plan(target, undefined, () => false, true);
    return this.scheduler.plan(
      target,
      name,
      ({ spec }) => meets(action, spec.capabilities),
      config.settings.allowDirect,
    );
  }

  private async connect(flow: Flow, plan: Plan, hello: Buffer | undefined, halfCloseMs: number): Promise<void> {
    this.dialing = new Scope();
    const outcome = await this.scheduler.dial(plan, hello, flow.client, this.dialing);
    this.dialing = undefined;
    if (!outcome.winner) throw outcome.failure;

    const { member, startedAt, answered } = outcome.winner;
    try {
      if (flow.reply) await answer(flow);
      this.relay = relay(flow.client, outcome.stream, member.counters.traffic, halfCloseMs, this);
    } catch (error) {
      outcome.stream.reset();
      throw error;
    }
    this.passage = { member, site: plan.site, family: plan.family, startedAt, answered };
    this.helloLength = hello?.length ?? 0;
    member.counters.traffic.add(this.helloLength, 0);
    member.counters.opened();
  }

  private async refuse(failure: Failure): Promise<void> {
    this.report(failure);
    if (this.flow?.reply) {
      await answer(this.flow, failure)?.catch(() => {});
      this.client.close();
    }
    this.client.reset();
    this.connections.remove(this);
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
