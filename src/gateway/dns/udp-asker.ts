import type { UdpFlow } from "../../intake/flow.js";
import type { Failure } from "../../net/failure.js";
import { DatagramEnd, type Receiver } from "../../net/udp/datagrams.js";
import { drops } from "../../net/udp/drops.js";
import { type DnsQuery, readQuery } from "../../protocol/dns.js";
import { Code, fitToUdp, formatError, makeAnswer } from "../../protocol/dns-answers.js";
import type { Entrance } from "../entrance.js";
import type { Desk } from "./desk.js";
import type { Call } from "./verdict.js";

const MOST_UNANSWERED = 8;

/** The client's side of the flow that takes its queries on unchanged. */
class Onward extends DatagramEnd {
  /** What each query is told if the flow is refused. */
  readonly failures: Buffer[] = [];
  private readonly client: UdpFlow["client"];
  private readonly onClosed: (refusal: Failure | undefined) => void;

  constructor(client: UdpFlow["client"], onClosed: (refusal: Failure | undefined) => void) {
    super();
    this.client = client;
    this.onClosed = onClosed;
  }

  send(payload: Buffer): void {
    this.failures.length = 0;
    this.client.send(payload);
  }

  protected release(refusal: Failure | undefined): void {
    if (refusal) for (const answer of this.failures) this.client.send(answer);
    this.onClosed(this.failures.length > 0 ? undefined : refusal);
  }
}

/** One client socket's queries to one server. It lasts only while something is owed, so it needs no timer. */
export class UdpAsker implements Receiver {
  private readonly flow: UdpFlow;
  private readonly entrance: Entrance;
  private readonly desk: Desk;
  private onward: Onward | undefined = undefined;
  private owed = 0;

  constructor(flow: UdpFlow, entrance: Entrance, desk: Desk) {
    this.flow = flow;
    this.entrance = entrance;
    this.desk = desk;
  }

  /** The first datagram must follow at once. */
  serve(): void {
    this.flow.client.receive(this);
  }

  datagram(payload: Buffer): void {
    const call = this.flow as Call;
    const query = readQuery(Buffer.from(payload));
    const answer = query && this.desk.answer(query, call, this.entrance, false);
    this.owed++;
    if (query && answer instanceof Promise) return void answer.then((bytes) => this.settle(fitToUdp(bytes, query)));
    if (query && Buffer.isBuffer(answer)) return void this.settle(fitToUdp(answer, query));
    if (query || this.desk.leavesAlone(call)) {
      this.carry(payload, query);
      return void this.settle();
    }
    drops.malformed++;
    this.settle(formatError(payload));
  }

  ended(failure: Failure | undefined): void {
    if (this.onward) this.onward.end(failure);
    else this.flow.client.close();
  }

  private carry(payload: Buffer, query: DnsQuery | undefined): void {
    const isNew = !this.onward;
    const onward = this.onward ?? new Onward(this.flow.client, (refusal) => this.onwardClosed(refusal));
    this.onward = onward;
    if (query && onward.failures.length < MOST_UNANSWERED) onward.failures.push(makeAnswer(query, Code.serverFailure));
    if (isNew) {
      this.entrance.startUdp({ ...this.desk.onward(this.flow as Call), network: "udp", client: onward }, this.entrance);
    }
    onward.deliver(payload);
  }

  private onwardClosed(refusal: Failure | undefined): void {
    this.onward = undefined;
    if (refusal || this.owed === 0) this.flow.client.close(refusal);
  }

  private settle(answer?: Buffer): void {
    if (answer) this.flow.client.send(answer);
    if (--this.owed === 0 && !this.onward) this.flow.client.close();
  }
}
