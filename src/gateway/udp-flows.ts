import { log } from "../observe/log.js";
import type { Cuttable } from "./connections.js";

export const SWEEP_MS = 500;

/** While it is opening, a flow holds its first datagrams. */
export type Stage = "opening" | "unanswered" | "answered";

/** What the registry needs of a UDP flow. */
export interface Swept extends Cuttable {
  /** Called every `SWEEP_MS`, so that no datagram has to read a clock. True if one has passed since the last call. */
  sweep(): boolean;
  readonly stage: Stage;
}

/** The open UDP flows. Nobody says when one is over, so they end by time, and the longest idle gives way to a new one. */
export class UdpFlows {
  limit = 0;
  /** Longest idle first. */
  private readonly flows = new Set<Swept>();
  private timer: NodeJS.Timeout | undefined = undefined;

  get size(): number {
    return this.flows.size;
  }

  add(flow: Swept): void {
    if (this.flows.size >= this.limit) {
      const fix = "raise --max-udp-flows, and --max-connections and the descriptor limit with it";
      log.limited("warn", "udp full", `ending idle UDP flows early because ${this.limit} are open; ${fix}`);
      this.flows.values().next().value?.cut();
    }
    this.flows.add(flow);
    this.timer ??= setInterval(() => this.sweep(), SWEEP_MS).unref();
  }

  remove(flow: Swept): void {
    this.flows.delete(flow);
  }

  has(stage: Stage): boolean {
    return [...this.flows].some((flow) => flow.stage === stage);
  }

  cutAll(): void {
    for (const flow of [...this.flows]) flow.cut();
  }

  private sweep(): void {
    for (const flow of [...this.flows]) {
      if (flow.sweep() && this.flows.delete(flow)) this.flows.add(flow);
    }
    if (this.flows.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }
}
