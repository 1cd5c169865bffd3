import type { Config } from "../../config/config.js";
import { ListCache } from "../../config/list-cache.js";
import { copies, slotsByUrl } from "../../config/list-copies.js";
import { stateFolder } from "../../config/state-dir.js";
import { Failure } from "../../net/failure.js";
import { Scope } from "../../net/scope.js";
import type { DownloadView } from "../../observe/view.js";
import { Subscription } from "./subscription.js";
import type { Routing } from "./way-out.js";

const LONGEST_DOWNLOAD_MS = 600_000;
/** Ages go by the wall clock, which can jump: a router often starts without knowing the time. */
const LONGEST_SLEEP_MS = 60_000;
const SWEEP_MS = 86_400_000;
const UNWANTED = new Failure("local", "cancelled", "the download is no longer wanted");
const TOO_SLOW = new Failure("destination", "timeout", 'it took over 10 minutes; try another way with "via TAG"');

/** Keeps the lists that rules name by URL fresh, one download at a time. It lasts through reloads. */
export class Refresher {
  private readonly routing: Routing;
  private readonly cache: ListCache | undefined;
  private readonly subscriptions = new Map<string, Subscription>();
  private running: { readonly url: string; readonly scope: Scope } | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;
  private sweepAt = 0;
  private isClosed = false;

  /** Sends nothing yet. */
  constructor(routing: Routing, stateDir: Config["settings"]["stateDir"]) {
    const folder = stateFolder(stateDir);
    this.routing = routing;
    this.cache = folder === undefined ? undefined : new ListCache(folder);
  }

  apply({ rules }: Config): void {
    const named = slotsByUrl(rules.lists);
    for (const table of [this.subscriptions, copies]) {
      for (const url of table.keys()) if (!named.has(url)) table.delete(url);
    }
    if (this.running && !named.has(this.running.url)) this.running.scope.abort(UNWANTED);
    for (const [url, slots] of named) {
      const subscription = this.subscriptions.get(url) ?? new Subscription(url, this.cache);
      this.subscriptions.set(url, subscription);
      subscription.follow(slots);
    }
    this.wakeIn(0);
  }

  /** For a reload that the user has asked for. */
  recheck(): void {
    for (const subscription of this.subscriptions.values()) subscription.recheck();
    this.wakeIn(0);
  }

  view(url: string): DownloadView {
    return { checkedAt: copies.get(url)?.checkedAt, failures: this.subscriptions.get(url)?.failures ?? 0 };
  }

  close(): void {
    this.isClosed = true;
    clearTimeout(this.timer);
    this.running?.scope.abort(UNWANTED);
  }

  private wakeIn(ms: number): void {
    if (this.isClosed || this.running) return;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => void this.work(), Math.min(Math.ceil(ms), LONGEST_SLEEP_MS)).unref();
  }

  private async work(): Promise<void> {
    const all = [...this.subscriptions.values()];
    const next = all.find(({ dueIn }) => dueIn <= 0);
    if (next) return this.run(next);
    this.wakeIn(Math.max(0, Math.min(...all.map(({ dueIn }) => dueIn))));
    if (performance.now() < this.sweepAt) return;
    this.sweepAt = performance.now() + SWEEP_MS;
    await this.cache?.sweep([...this.subscriptions.keys()]);
  }

  private async run(subscription: Subscription): Promise<void> {
    const { url } = subscription;
    const scope = new Scope();
    const limit = setTimeout(() => scope.abort(TOO_SLOW), LONGEST_DOWNLOAD_MS).unref();
    this.running = { url, scope };
    // To the back of the line, so that one which is always due holds up no other.
    this.subscriptions.delete(url);
    this.subscriptions.set(url, subscription);
    await subscription.refresh(this.routing, scope);
    clearTimeout(limit);
    scope.abort(UNWANTED);
    this.running = undefined;
    this.wakeIn(0);
  }
}
