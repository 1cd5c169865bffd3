import type { Ip } from "../../net/ip.js";
import { type HostPattern, isAddressPattern } from "../host-pattern.js";
import { NONE } from "../index/hash-chains.js";
import type { Hits } from "../index/hits.js";
import { HostIndex } from "../index/host-index.js";
import { type Entry, SKIPPED, type Skip, type Stance } from "./entry.js";
import type { FormatName, ListSpec } from "./spec.js";

export const MOST_ENTRIES = 5_000_000;
/** Each is tried for every flow. */
const MOST_GROUPS = 256;
const MOST_CANCELLATIONS = 10_000;
/** Stands for the line of an entry that was cancelled and never written. */
const NO_LINE = 0;

/** The entries that say the same. Their values in the index are their lines. */
interface Group {
  readonly stance: Stance;
  readonly port: number | undefined;
  readonly index: HostIndex;
}

/** The entry that counts for a flow. */
export class Finding implements Hits {
  readonly wantsText: boolean;
  stance: Stance | undefined = undefined;
  isName = false;
  weight = 0;
  line = NO_LINE;
  text = "";
  private readonly cancelled: ReadonlySet<number>;
  private trying: Stance | undefined = undefined;
  private isTryingName = false;

  constructor(cancelled: ReadonlySet<number>, wantsText: boolean) {
    this.cancelled = cancelled;
    this.wantsText = wantsText;
  }

  /** The hits that follow are of this kind. */
  expect(stance: Stance, isName: boolean): this {
    this.trying = stance;
    this.isTryingName = isName;
    return this;
  }

  add(line: number, weight: number, text: string | false): void {
    const { stance, trying, isTryingName } = this;
    if (!trying || this.cancelled.has(line)) return;
    if (stance && (trying.rank - stance.rank || +isTryingName - +this.isName || weight - this.weight) <= 0) return;
    this.stance = trying;
    this.isName = isTryingName;
    this.weight = weight;
    this.line = line;
    this.text = text || "";
  }
}

/** The contents of a list. It never changes once it has been read, so rules may share it. */
export class List {
  readonly format: FormatName;
  names = 0;
  addresses = 0;
  /** The first line that takes the rule's action. */
  firstListedLine: number | undefined = undefined;
  firstLineWithAction: number | undefined = undefined;
  readonly skipped = new Map<Skip, { count: number; readonly firstLine: number }>();
  private readonly side: ListSpec["side"];
  private readonly groups: Group[] = [];
  private readonly cancellations: Array<{ group: Group; pattern: HostPattern }> = [];
  private readonly cancelled = new Set<number>();

  constructor(format: FormatName, side: ListSpec["side"]) {
    this.format = format;
    this.side = side;
  }

  get size(): number {
    return this.names + this.addresses;
  }

  /** Those that some entries are limited to. */
  get ports(): number[] {
    return this.groups.flatMap(({ port, index }) => port ?? index.ports);
  }

  /** For the reader alone, which ends with `seal`. */
  add(entry: Entry | Skip, line: number): void {
    const reason = typeof entry === "string" ? entry : this.keep(entry, line);
    if (reason === undefined) return;
    const tally = this.skipped.get(reason) ?? { count: 0, firstLine: line };
    tally.count++;
    this.skipped.set(reason, tally);
  }

  seal(): void {
    for (const { group, pattern } of this.cancellations.splice(0))
      this.cancelled.add(group.index.intern(pattern, NO_LINE));
  }

  find(ip: Ip | undefined, name: string | undefined, port: number | undefined, wantsText: boolean): Finding {
    const finding = new Finding(this.cancelled, wantsText);
    for (const group of this.groups) {
      if (group.port !== undefined && group.port !== port) continue;
      if (ip !== undefined) group.index.collectAddress(ip, finding.expect(group.stance, false));
      if (name !== undefined) group.index.collectName(name, port, finding.expect(group.stance, true));
    }
    return finding;
  }

  private keep({ pattern, stance, port, isSource, cancels }: Entry, line: number): Skip | undefined {
    const isAddress = isAddressPattern(pattern);
    if (this.side === "src" ? !isAddress || port !== undefined : isSource) return SKIPPED.side;
    const group = this.groupOf(stance, port);
    if (!group || (cancels && this.cancellations.length === MOST_CANCELLATIONS)) return SKIPPED.limit;
    if (cancels) return void this.cancellations.push({ group, pattern });
    const held = group.index.intern(pattern, line);
    if (held === NONE) return SKIPPED.limit;
    if (held !== line) return undefined;
    if (isAddress) this.addresses++;
    else this.names++;
    if (stance.verdict === "listed") this.firstListedLine ??= line;
    else if (stance.verdict !== "excepted") this.firstLineWithAction ??= line;
    return undefined;
  }

  private groupOf(stance: Stance, port: number | undefined): Group | undefined {
    for (const group of this.groups) if (group.stance === stance && group.port === port) return group;
    if (this.groups.length === MOST_GROUPS) return undefined;
    this.groups.push({ stance, port, index: new HostIndex() });
    return this.groups.at(-1);
  }
}
