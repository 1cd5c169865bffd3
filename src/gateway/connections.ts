import { Failure } from "../net/failure.js";
import { log } from "../observe/log.js";
import { totals } from "../observe/totals.js";
import { limitYoungHeap } from "../system/heap.js";
import type { OpenFlow } from "./open-flow.js";
import { evictStranger, type Stranger } from "./strangers.js";

export const CUT = new Failure("local", "cancelled", "the gateway closed it");

/** What the registry needs of a flow or a visit. */
export interface Cuttable {
  cut(): void;
}

/** The open flows and visits, bounded in number. */
export class Connections {
  /** None until settings are in force: a listener may be open while another is still being opened. */
  limit = 0;
  /** Visits that have yet to ask for a flow, and flows whose first message is awaited. Oldest first. */
  readonly strangers = new Set<Stranger>();
  /** Bounds them where the descriptors would run out before `limit` is reached. */
  mostStrangers = Infinity;
  /** Visits between flows, longest idle first. */
  readonly idle = new Set<Cuttable>();
  /** Visits that carry flows. They count through those, and not by themselves. */
  readonly busy = new Set<Cuttable>();
  /** Visits that hold something open for UDP flows, such as a port. They count by themselves. */
  readonly staying = new Set<Cuttable>();
  onFull: (() => void) | undefined = undefined;
  /** Ends a flow that will not be missed, if there is one. */
  shed: (() => boolean) | undefined = undefined;
  /** Is told of each flow that was relayed, as it ends. */
  onEnded: ((flow: OpenFlow, sent: number, received: number) => void) | undefined = undefined;
  private readonly all = new Set<Cuttable>();
  private onEmpty: (() => void) | undefined = undefined;

  get size(): number {
    return this.all.size - this.busy.size;
  }

  list(): Cuttable[] {
    return [...this.all];
  }

  /** Oldest first. It follows the changes that are made while it is being read. */
  values(): Iterable<Cuttable> {
    return this.all.values();
  }

  /** False when full. Clients that dawdle over a handshake give way first, so they cannot keep others out. */
  add(connection: Cuttable): boolean {
    const { strangers, mostStrangers } = this;
    const hasRoom = strangers.size >= mostStrangers && evictStranger(strangers, mostStrangers);
    if (!hasRoom && this.size >= this.limit && !this.shed?.()) {
      const fix = "raise --max-connections, and the descriptor limit (LimitNOFILE) with it";
      if (this.limit > 0)
        log.limited("warn", "full", `turning clients away because ${this.limit} are connected; ${fix}`);
      if (this.limit > 0) totals.refusals.full++;
      if (!this.evict()) {
        if (this.limit > 0) this.onFull?.();
        return false;
      }
    }
    limitYoungHeap();
    this.all.add(connection);
    return true;
  }

  /** One takes the place of the other, whatever the limit. */
  replace(old: Cuttable, heir: Cuttable): void {
    this.all.delete(old);
    this.all.add(heir);
  }

  remove(connection: Cuttable): void {
    this.all.delete(connection);
    if (this.all.size === 0) this.onEmpty?.();
  }

  /** Resolves when none is left. One caller at a time. */
  emptied(): Promise<void> {
    return new Promise((resolve) => {
      this.onEmpty = resolve;
      if (this.all.size === 0) resolve();
    });
  }

  /** Flows first, which would otherwise be recorded as failing with the visits that carry them. */
  cutAll(): void {
    for (const connection of this.list().reverse()) connection.cut();
  }

  private evict(): boolean {
    if (evictStranger(this.strangers)) return true;
    const [longestIdle] = this.idle;
    longestIdle?.cut();
    return longestIdle !== undefined;
  }
}
