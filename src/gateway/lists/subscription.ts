// One URL: when it is due, and what becomes of a download.
import { createHash } from "node:crypto";
import type { ListCache } from "../../config/list-cache.js";
import { type Copy, copies, parseFor, readingOf, serves } from "../../config/list-copies.js";
import { fillSlot, MOST_LIST_MIB } from "../../config/list-file.js";
import { messageOf } from "../../net/failure.js";
import { onDemand } from "../../net/on-demand.js";
import type { Scope } from "../../net/scope.js";
import { events } from "../../observe/events.js";
import { log } from "../../observe/log.js";
import type { ListSlot } from "../../policy/lists/slot.js";
import type { Body } from "./body.js";
import type { Download } from "./download.js";
import { DEFAULT_EVERY_MS, RECHECK_MS, retryDelay, untilStale } from "./timing.js";
import { type Routing, WayOut } from "./way-out.js";

const loadDownload = onDemand<typeof import("./download.js")>(import.meta.url, "./download.js");

export class Subscription {
  readonly url: string;
  /** Since the start. */
  failures = 0;
  private readonly cache: ListCache | undefined;
  private slots: readonly ListSlot[] = [];
  private failuresInRow = 0;
  /** By `performance.now()`. */
  private retryAt = 0;
  private failedAt = 0;
  private wantsRecheck = false;
  /** The copy in hand is not in the cache, so the next download must bring the bytes again. */
  private isUnsaved = false;

  constructor(url: string, cache: ListCache | undefined) {
    this.url = url;
    this.cache = cache;
  }

  /** In milliseconds; zero or less when it is due. */
  get dueIn(): number {
    if (this.wantsRecheck) return 0;
    if (this.failuresInRow > 0) return this.retryAt - performance.now();
    const { copy } = this;
    return copy && serves(copy, this.slots) ? untilStale(Date.now() - copy.checkedAt, this.everyMs) : 0;
  }

  /** Takes the slots of new settings. Only a change that could mend a failure cuts the wait after it short. */
  follow(slots: readonly ListSlot[]): void {
    if (termsOf(slots) !== termsOf(this.slots)) this.retryAt = 0;
    this.slots = slots;
    // A download may have ended since these settings were read.
    this.fill();
  }

  /** Makes it due, unless its server has only just been asked. */
  recheck(): void {
    const ageMs = this.failuresInRow > 0 ? performance.now() - this.failedAt : Date.now() - (this.copy?.checkedAt ?? 0);
    this.wantsRecheck ||= ageMs >= RECHECK_MS;
  }

  /** Never rejects. */
  async refresh(routing: Routing, scope: Scope): Promise<void> {
    const { slots } = this;
    const via = slots.find(({ spec }) => spec.via !== undefined)?.spec.via;
    const way = new WayOut(routing, via, this.failuresInRow);
    try {
      const held = serves(this.copy, slots) && !this.isUnsaved ? this.copy : undefined;
      const { download } = loadDownload();
      const order = { url: new URL(this.url), validators: held?.heading, mostMiB: MOST_LIST_MIB, way };
      const answer = await download(order, scope);
      if (answer !== "unchanged") await this.adopt(answer, scope);
      else if (held) await this.confirm(held);
      this.failuresInRow = 0;
    } catch (error) {
      if (scope.failure?.reason === "cancelled") return;
      this.fail(messageOf(scope.failure ?? error), way.tag);
      if (termsOf(slots) !== termsOf(this.slots)) this.retryAt = 0;
    } finally {
      this.wantsRecheck = false;
    }
  }

  private get copy(): Copy | undefined {
    return copies.get(this.url);
  }

  private get shown(): string {
    return this.slots[0]?.spec.shown ?? "";
  }

  private get everyMs(): number {
    const given = this.slots.flatMap(({ spec }) => spec.everyMs ?? []);
    return given.length > 0 ? Math.min(...given) : DEFAULT_EVERY_MS;
  }

  private async adopt({ body, validators }: Download, scope: Scope): Promise<void> {
    const hash = createHash("sha256");
    for await (const piece of body.pieces()) hash.update(piece);
    const heading = { sha256: hash.digest("hex"), ...validators };
    const { slots, copy: former } = this;
    const isSame = former?.heading.sha256 === heading.sha256;
    const lists = await parseFor(slots, () => body.pieces(), isSame ? former.lists : undefined);
    for (const slot of slots) {
      const list = lists.get(readingOf(slot.spec));
      if (!list?.size) throw new Error('it has no entry that can be used; check the URL, and "format" if it is given');
      // On a stand-in, so that either all slots take it or none.
      fillSlot(Object.create(slot) as ListSlot, list);
    }
    const copy = { heading, checkedAt: Date.now(), lists };
    if (!(isSame && (await this.cache?.renew(this.url, heading)))) await this.save(copy, body, scope);
    if (scope.failure) throw scope.failure;
    copies.set(this.url, copy);
    this.fill();
    const size = Math.max(...[...lists.values()].map((list) => list.size));
    this.report(isSame ? undefined : `downloaded ${this.shown}: ${size} ${size === 1 ? "entry" : "entries"}`);
  }

  private async confirm(held: Copy): Promise<void> {
    this.isUnsaved = (await this.cache?.renew(this.url, held.heading)) === false;
    if (this.copy) copies.set(this.url, { ...this.copy, checkedAt: Date.now() });
    this.report(undefined);
  }

  private async save({ heading }: Copy, body: Body, scope: Scope): Promise<void> {
    try {
      await this.cache?.write(this.url, heading, body.pieces());
      this.isUnsaved = false;
    } catch (error) {
      if (scope.failure) return;
      this.isUnsaved = true;
      const fix = "make room, or give a --state-dir that can be written";
      this.warn(`the new copy of ${this.shown} will not survive a restart: ${messageOf(error)}; ${fix}`);
    }
  }

  private fill(): void {
    for (const slot of this.slots) {
      const list = this.copy?.lists.get(readingOf(slot.spec));
      try {
        if (list && list !== slot.list) for (const warning of fillSlot(slot, list)) log.warn(warning);
      } catch (error) {
        this.warn(messageOf(error));
      }
    }
  }

  private report(news: string | undefined): void {
    const message = news ?? `${this.shown} is up to date`;
    if (news || this.failuresInRow > 0) log.info(message);
    else log.debug(message);
    if (this.failuresInRow > 0) events.add("list", message);
  }

  private fail(cause: string, tag: string | undefined): void {
    this.failures++;
    const delayMs = retryDelay(++this.failuresInRow, this.everyMs);
    this.failedAt = performance.now();
    this.retryAt = this.failedAt + delayMs;
    const message = `cannot download ${this.shown}${tag === undefined ? "" : ` through ${tag}`}: ${cause}`;
    const meanwhile = this.slots.every(({ list }) => list) ? "The last good copy stays" : "The list matches nothing";
    const wait = delayMs < 120_000 ? `${Math.ceil(delayMs / 1000)} s` : `${Math.round(delayMs / 60_000)} min`;
    log.warn(`${message}. ${meanwhile}, and the next try is in ${wait}`);
    events.add("list", `${message}. ${meanwhile}`, tag);
  }

  private warn(message: string): void {
    log.warn(message);
    events.add("list", message);
  }
}

function termsOf(slots: readonly ListSlot[]): string {
  return JSON.stringify(slots.map(({ spec, lineWithoutAction }) => [spec, lineWithoutAction === undefined]));
}
