import type { Failure } from "../net/failure.js";
import type { Datagrams, Receiver } from "../net/udp/datagrams.js";
import type { Member } from "../schedule/member.js";

export interface LegOwner {
  answered(leg: Leg, payload: Buffer): void;
  broke(leg: Leg, failure: Failure | undefined): void;
}

/** A UDP flow's way through one upstream, which it counts for. */
export class Leg implements Receiver {
  readonly member: Member;
  readonly openedAt = performance.now();
  private readonly way: Datagrams;
  private readonly owner: LegOwner;

  constructor(member: Member, way: Datagrams, owner: LegOwner) {
    this.member = member;
    this.way = way;
    this.owner = owner;
    member.counters.opened();
    member.counters.udp.alive++;
    member.counters.udp.total++;
  }

  /** May call the owner at once. */
  start(): void {
    this.way.receive(this);
  }

  send(payload: Buffer): void {
    this.member.counters.traffic.add(payload.length, 0);
    this.member.counters.udp.sent += payload.length;
    this.way.send(payload);
  }

  datagram(payload: Buffer): void {
    this.member.counters.traffic.add(0, payload.length);
    this.member.counters.udp.received += payload.length;
    this.owner.answered(this, payload);
  }

  ended(failure: Failure | undefined): void {
    this.owner.broke(this, failure);
  }

  /** Call it once. */
  close(failed: boolean): void {
    this.member.counters.closed(failed);
    this.member.counters.udp.alive--;
    if (failed) this.member.counters.udp.errors++;
    this.way.close();
  }
}
