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
  }

  /** May call the owner at once. */
  start(): void {
    this.way.receive(this);
  }

  send(payload: Buffer): void {
    this.member.counters.traffic.add(payload.length, 0);
    this.way.send(payload);
  }

  datagram(payload: Buffer): void {
    this.member.counters.traffic.add(0, payload.length);
    this.owner.answered(this, payload);
  }

  ended(failure: Failure | undefined): void {
    this.owner.broke(this, failure);
  }

  /** Call it once. */
  close(failed: boolean): void {
    this.member.counters.closed(failed);
    this.way.close();
  }
}
