// `--watch`. It polls, since inotify follows neither a chain of links nor a network file system, and can run out.
import { type Stamp, stampOf } from "../config/files-read.js";
import { log } from "../observe/log.js";
import type { Clock, Timer } from "../schedule/clock.js";

const POLL_MS = 250;
/** While nothing has changed. */
const REST_MS = 1000;
const QUIET_MS = 1000;
/** `command > file` empties the file long before it writes, and empty rules are valid. */
const QUIET_WHEN_EMPTIED_MS = 10_000;

/** Asks for a reload once files differ from what was last read and all of them have come to rest. */
export class Watch {
  private readonly clock: Clock;
  private readonly reload: () => unknown;
  private readonly look: typeof stampOf;
  /** As the last reload found them, whether or not it took them. */
  private known = new Map<string, Stamp>();
  /** The files of the settings in force. */
  private inUse: ReadonlySet<string> = new Set();
  private pending: { readonly state: string; readonly since: number } | undefined = undefined;
  private timer: Timer | undefined = undefined;

  constructor(clock: Clock, reload: () => unknown, look = stampOf) {
    this.clock = clock;
    this.reload = reload;
    this.look = look;
  }

  /** After each load. One that failed has not read all files, and may have named new ones. */
  follow(read: ReadonlyMap<string, Stamp>, succeeded: boolean): void {
    if (succeeded) this.inUse = new Set(read.keys());
    this.known = new Map([...[...this.known].filter(([path]) => this.inUse.has(path)), ...read]);
    this.pending = undefined;
    this.pollIn(REST_MS);
  }

  /** Until the next `follow`. */
  pause(): void {
    this.timer?.cancel();
    this.timer = undefined;
  }

  private pollIn(ms: number): void {
    this.pause();
    this.timer = this.clock.after(ms, () => void this.poll());
  }

  private async poll(): Promise<void> {
    const { timer } = this;
    const changed = new Map<string, Stamp>();
    // One at a time: a mount that hangs must not take every thread of Node's pool.
    for (const [path, known] of this.known) {
      const stamp = await this.look(path);
      if (stamp.text !== known.text) changed.set(path, stamp);
    }
    if (this.timer !== timer) return;
    if (!this.hasSettled(changed)) return this.pollIn(changed.size > 0 ? POLL_MS : REST_MS);
    for (const [path, stamp] of changed) this.known.set(path, stamp);
    log.info(`reloading, because of a change to ${[...changed.keys()].join(", ")}`);
    this.reload();
  }

  private hasSettled(changed: ReadonlyMap<string, Stamp>): boolean {
    const state = JSON.stringify([...changed]);
    const now = this.clock.now();
    if (this.pending?.state !== state) this.pending = { state, since: now };
    const wasEmptied = [...changed].some(([path, { isEmpty }]) => isEmpty && !this.known.get(path)?.isEmpty);
    return changed.size > 0 && now - this.pending.since >= (wasEmptied ? QUIET_WHEN_EMPTIED_MS : QUIET_MS);
  }
}
