import type { Clock, Timer } from "./clock.js";
import type { Member } from "./member.js";

/** However much doubt there is, an upstream is not probed out of turn more often than this. */
const LEAST_GAP_MS = 1000;

export interface RotaDuties {
  /** Must not reject. */
  probe(member: Member): Promise<void>;
  /** Every member has been probed since the last call. */
  roundDone(): void;
}

/** Decides when each upstream is probed: new ones at once, then all in turn across the interval, a few at a time. */
export class ProbeRota {
  private readonly clock: Clock;
  private readonly duties: RotaDuties;
  private members: readonly Member[] = [];
  private intervalMs = 0;
  private mostAtOnce = 1;
  private turn = 0;
  private nextTurn: Timer | undefined = undefined;
  private readonly waiting = new Set<Member>();
  private readonly running = new Set<Member>();
  private readonly extra = new Map<Member, { timer: Timer; at: number }>();
  private readonly startedAt = new WeakMap<Member, number>();
  /** Who waits for each one's next result. */
  private readonly asked = new Map<Member, Array<() => void>>();
  private unprobed = new Set<Member>();

  constructor(clock: Clock, duties: RotaDuties) {
    this.clock = clock;
    this.duties = duties;
  }

  /** An interval of 0 stops all probing. The rota runs on undisturbed if the interval stays the same. */
  configure(members: readonly Member[], intervalMs: number, mostAtOnce: number): void {
    this.members = members;
    this.mostAtOnce = mostAtOnce;
    if (intervalMs !== this.intervalMs) {
      this.intervalMs = intervalMs;
      this.nextTurn?.cancel();
      if (intervalMs > 0) this.nextTurn = this.clock.after(intervalMs, () => this.takeTurn());
    }
    this.unprobed = new Set(members.filter((member) => this.unprobed.has(member) || !this.startedAt.has(member)));
    for (const member of members) if (!this.startedAt.has(member)) this.enqueue(member);
  }

  get isOn(): boolean {
    return this.intervalMs > 0;
  }

  /** Probes as soon as there is room, whether the rota is on or not. A probe that is under way will do. */
  now(member: Member): Promise<void> {
    return new Promise((resolve) => {
      this.asked.set(member, [...(this.asked.get(member) ?? []), resolve]);
      this.enqueue(member);
    });
  }

  /** Probes out of turn, unless the next turn is as near. */
  soon(member: Member, delayMs: number): void {
    if (delayMs >= this.intervalMs || member.retired) return;
    const now = this.clock.now();
    const at = Math.max(now + delayMs, (this.startedAt.get(member) ?? -Infinity) + LEAST_GAP_MS);
    const planned = this.extra.get(member);
    if (planned && planned.at <= at) return;
    planned?.timer.cancel();
    const timer = this.clock.after(at - now, () => {
      this.extra.delete(member);
      this.enqueue(member);
    });
    this.extra.set(member, { timer, at });
  }

  private takeTurn(): void {
    const member = this.members[this.turn++ % this.members.length];
    if (member) this.enqueue(member);
    this.nextTurn = this.clock.after(this.intervalMs / (this.members.length || 1), () => this.takeTurn());
  }

  private enqueue(member: Member): void {
    if (!this.running.has(member)) this.waiting.add(member);
    this.startWaiting();
  }

  private startWaiting(): void {
    for (const member of this.waiting) {
      if (this.running.size >= this.mostAtOnce) return;
      this.waiting.delete(member);
      if ((this.isOn || this.asked.has(member)) && !member.retired) void this.run(member);
      else this.answer(member);
    }
  }

  private answer(member: Member): void {
    for (const resolve of this.asked.get(member) ?? []) resolve();
    this.asked.delete(member);
  }

  private async run(member: Member): Promise<void> {
    this.running.add(member);
    if (this.isOn) this.startedAt.set(member, this.clock.now());
    await this.duties.probe(member);
    this.running.delete(member);
    this.answer(member);
    this.unprobed.delete(member);
    if (this.unprobed.size === 0 && this.isOn) {
      this.unprobed = new Set(this.members);
      this.duties.roundDone();
    }
    this.startWaiting();
  }
}
