import { log } from "../observe/log.js";
import type { Cuttable } from "./connections.js";

export const SWEEP_MS = 500;
/** The part of the limit that brief flows may keep, so that new ones live to get their answers. */
const BRIEF_SHARE = 0.25;

/** While it is opening, a flow holds its first datagrams. */
export type Stage = "opening" | "unanswered" | "answered";

/** What the registry needs of a UDP flow. */
export interface Swept extends Cuttable {
  /** Called every `SWEEP_MS`, so that no datagram has to read a clock. True if one has passed since the last call. */
  sweep(): boolean;
  readonly stage: Stage;
  /** It has gone on after its first answer, as a call does and a question or a scan does not. */
  readonly isLasting: boolean;
}

/** The open UDP flows. Nobody says when one is over, so they end by time, or give way to new ones. */
export class UdpFlows {
  limit = 0;
  /** Each has the longest idle first. They are kept apart so that a flood of brief flows ends no call. */
  private readonly brief = new Set<Swept>();
  private readonly lasting = new Set<Swept>();
  private timer: NodeJS.Timeout | undefined = undefined;

  get size(): number {
    return this.brief.size + this.lasting.size;
  }

  /** Call `makeRoom` first. */
  add(flow: Swept): void {
    this.brief.add(flow);
    this.timer ??= setInterval(() => this.sweep(), SWEEP_MS).unref();
  }

  /** False if it was not there. */
  remove(flow: Swept): boolean {
    return this.brief.delete(flow) || this.lasting.delete(flow);
  }

  makeRoom(): void {
    if (this.size >= this.limit && !this.shed()) this.evict(this.lasting.size > 0 ? this.lasting : this.brief);
  }

  /** Ends one brief flow, if they have more than their share. */
  shed(): boolean {
    for (const flow of this.brief) {
      if (!flow.isLasting) break;
      this.refresh(flow);
    }
    if (this.brief.size <= BRIEF_SHARE * this.limit) return false;
    this.evict(this.brief);
    return true;
  }

  has(stage: Stage): boolean {
    return this.list().some((flow) => flow.stage === stage);
  }

  cutAll(): void {
    for (const flow of this.list()) flow.cut();
  }

  private list(): Swept[] {
    return [...this.brief, ...this.lasting];
  }

  private evict([flow]: Set<Swept>): void {
    if (!flow) return;
    const fix = "raise --max-udp-flows, and --max-connections and the descriptor limit with it";
    log.limited("warn", "udp full", `ending idle UDP flows early because ${this.size} are open; ${fix}`);
    // One that is being refused may take a while to go, and must not be chosen again.
    this.remove(flow);
    flow.cut();
  }

  private refresh(flow: Swept): void {
    if (this.remove(flow)) (flow.isLasting ? this.lasting : this.brief).add(flow);
  }

  private sweep(): void {
    for (const flow of this.list()) if (flow.sweep()) this.refresh(flow);
    if (this.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }
}
