import { answer, type UdpFlow } from "../intake/flow.js";
import { NOTHING_SNIFFED, type Sniffed } from "../intake/sniff.js";
import { QuicSniffer } from "../intake/udp/sniff.js";
import { DNS_PORT } from "../net/address.js";
import { asFailure, Failure } from "../net/failure.js";
import type { Ending } from "../net/relay.js";
import { Scope } from "../net/scope.js";
import { Backlog } from "../net/udp/backlog.js";
import type { Receiver } from "../net/udp/datagrams.js";
import { drops } from "../net/udp/drops.js";
import { isQuicInitial } from "../protocol/quic-initial.js";
import type { Member } from "../schedule/member.js";
import type { Plan } from "../schedule/scheduler.js";
import { CUT } from "./connections.js";
import type { FlowRecord } from "./flow-record.js";
import { failureOf, reportFailure } from "./flow-report.js";
import { OpenFlow } from "./open-flow.js";
import { withCheckedAddress } from "./reach.js";
import type { Router } from "./router.js";
import type { Keeper } from "./services.js";
import type { Stage, Swept } from "./udp-flows.js";
import { UdpRelay } from "./udp-relay.js";

/** A resolver takes a new port for each question. */
const LONGEST_DNS_IDLE_MS = 10_000;
const DNS_DONE_MS = 500;
/** Enough to tell whether another would do better, without a long list for each flow. */
const KEPT_CANDIDATES = 4;
const NO_WAY = new Failure("local", "unsupported-address", "no upstream that is allowed for it carries UDP");
const NONE_LEFT = new Failure("local", "unsupported-address", `${NO_WAY.message}, or those that do are drained`);
const LEFT = new Failure("client", "cancelled", "the client left");

/** The life of one UDP flow. */
export class UdpConnection extends OpenFlow implements Receiver, Swept {
  readonly flow: UdpFlow;
  readonly keeper: Keeper;
  private readonly record: FlowRecord | undefined;
  /** Present until the flow is relayed or refused. */
  private opening: { readonly scope: Scope; readonly backlog: Backlog; sniffer?: QuicSniffer } | undefined = {
    scope: new Scope(),
    backlog: new Backlog(),
  };
  private relay: UdpRelay | undefined = undefined;

  constructor(flow: UdpFlow, keeper: Keeper, record: FlowRecord | undefined) {
    super();
    this.flow = flow;
    this.keeper = keeper;
    this.record = record;
    record?.admitted(flow);
  }

  get member(): Member | undefined {
    return this.relay?.member;
  }

  get sent(): number {
    return this.relay?.sent ?? 0;
  }

  get received(): number {
    return this.relay?.received ?? 0;
  }

  get stage(): Stage {
    if (this.opening) return "opening";
    return this.relay?.received === 0 ? "unanswered" : "answered";
  }

  get isLasting(): boolean {
    return this.relay?.isLasting ?? false;
  }

  /** Intake, sniff, policy, schedule, upstream, relay. Never rejects. */
  async serve(router: Router): Promise<void> {
    const { flow, opening } = this;
    if (!opening) return;
    const { scheduler, udpFlows } = this.keeper.services;
    // A client that waits for an answer gets the true one, unless the rules need the name that it has yet to send.
    const sniffs = flow.reply ? router.naming.awaitsName(flow) : router.naming.shouldSniff(flow);
    if (sniffs) opening.sniffer = new QuicSniffer();
    udpFlows.add(this);
    flow.client.receive(this);
    try {
      if (sniffs && flow.reply) router.rejectEarly(flow, this.record);
      if (sniffs && flow.reply) await answer(flow);
      const plan = await this.plan(router, await (opening.sniffer?.sniffed ?? NOTHING_SNIFFED), opening.scope);
      const outcome = await scheduler.udp.associate(plan, opening.scope);
      this.record?.dialed(outcome, scheduler.direct);
      if (!outcome.winner) throw failureOf(outcome, scheduler.direct);
      const { member, scope } = outcome.winner;
      opening.scope.onAbort((failure) => scope.abort(failure));
      if (flow.reply) await opening.scope.within(Promise.resolve(answer(flow)));
      if (opening.scope.failure) throw opening.scope.failure;

      const backlog = opening.backlog.take();
      const untried = plan.candidates.filter((other) => !outcome.attempts.some((tried) => tried.member === other));
      this.opening = undefined;
      this.relay = this.createRelay(plan, untried, backlog[0], router.config.settings.udpTimeoutMs);
      this.relay.addLeg(member, outcome.stream, backlog);
    } catch (error) {
      await this.refuse(asFailure(error));
    }
  }

  datagram(payload: Buffer): void {
    this.relay?.send(payload);
    this.opening?.backlog.add(payload);
    this.opening?.sniffer?.add(payload);
  }

  /** The client's side is gone. */
  ended(failure: Failure | undefined): void {
    this.stop(failure ? "client-failed" : "finished", LEFT);
  }

  cut(): void {
    this.stop("cut", CUT);
  }

  sweep(): boolean {
    return this.relay?.sweep() ?? true;
  }

  /** Ends a flow that is not to be relayed. Never rejects. */
  async refuse(failure: Failure): Promise<void> {
    const { flow, opening } = this;
    if (!opening) return;
    this.opening = undefined;
    opening.scope.abort(failure);
    drops.refused += opening.backlog.take().length;
    reportFailure(flow, failure, this.name);
    this.record?.failed(failure);
    if (failure.reason !== "cancelled" && flow.reply) await answer(flow, failure)?.catch(() => {});
    this.release(failure.reason === "cancelled" ? undefined : failure);
  }

  private stop(ending: Ending, failure: Failure): void {
    if (this.relay) this.relay.finish(ending);
    else if (this.opening) void this.refuse(failure);
    // Its refusal may be waiting for a client that does not read.
    else this.flow.client.close(failure);
  }

  private async plan(router: Router, sniffed: Sniffed, scope: Scope): Promise<Plan> {
    if (scope.failure) throw scope.failure;
    this.routing(router, sniffed);
    const plan = router.route(this.flow, sniffed, this.record);
    if (plan.candidates.length === 0 && !plan.orDirect)
      throw this.keeper.services.scheduler.pool.hasDrained ? NONE_LEFT : NO_WAY;
    if (!router.mustCheckAddress(this.flow, plan)) return plan;
    return { ...plan, target: await scope.within(withCheckedAddress(plan.target, this.keeper.services.resolve)) };
  }

  private createRelay(plan: Plan, untried: readonly Member[], first: Buffer | undefined, idleMs: number): UdpRelay {
    const { scheduler } = this.keeper.services;
    const { client, destination } = this.flow;
    const isDns = destination.port === DNS_PORT;
    const observer = {
      moved: (member: Member) => this.record?.moved(member),
      ended: (ending: Ending, sent: number, received: number) => {
        this.keeper.services.connections.onEnded?.(this, sent, received);
        this.record?.ended(ending, sent, received);
        this.release(undefined);
      },
    };
    return new UdpRelay(
      {
        scheduler: scheduler.udp,
        plan: { ...plan, candidates: plan.candidates.slice(0, KEPT_CANDIDATES) },
        client,
        asks: isDns || (first !== undefined && isQuicInitial(first)),
        idleMs: isDns ? Math.min(idleMs, LONGEST_DNS_IDLE_MS) : idleMs,
        doneMs: isDns ? DNS_DONE_MS : idleMs,
        observer,
      },
      untried,
    );
  }

  private release(refusal: Failure | undefined): void {
    this.flow.client.close(refusal);
    this.keeper.services.udpFlows.remove(this);
    this.keeper.release(this);
  }
}
