import { parseHost } from "../../net/address.js";
import { Ip, type Prefix } from "../../net/ip.js";
import { log } from "../../observe/log.js";
import { Journal } from "./journal.js";
import { Pool } from "./pool.js";
import { type Entry, MOST_NAMES, Table } from "./table.js";

/** While there is room, the file hears of a name's use only so often, which spares flash memory. */
const NOTE_GAP_SECONDS = 3600;
const NOTE_DELAY_MS = 1000;

/** The addresses that stand for names. In the file a record is `ADDRESS NAME`, and a later one was used later. */
export class VirtualAddresses {
  private readonly networks: readonly Prefix[];
  private readonly tables: Readonly<Record<4 | 6, Table>>;
  /** Records from another pool, by address. They stay in the file, for when that pool comes back. */
  private readonly dormant = new Map<string, string>();
  /** Those whose use the file is yet to hear of, in order. */
  private readonly used = new Map<Entry, Table>();
  private timer: NodeJS.Timeout | undefined = undefined;
  private readonly journal: Journal | undefined;

  /** Without a `folder` nothing outlasts the process. Trouble with it is logged, never thrown. */
  constructor(networks: readonly Prefix[], folder: string | undefined) {
    const table = (family: 4 | 6) => new Table(new Pool(networks.filter(({ network }) => network.family === family)));
    this.networks = networks;
    this.tables = { 4: table(4), 6: table(6) };
    const content = { size: () => this.size, records: () => this.records() };
    this.journal = folder === undefined ? undefined : new Journal(folder, content);
    const damaged = this.journal?.open().filter((record) => !this.restore(record)).length;
    const path = this.journal?.path;
    if (damaged) log.warn(`${path}: passing over ${damaged} damaged records; their names get addresses anew`);
    if (this.dormant.size === 0) return;
    log.warn(
      `${path}: ${this.dormant.size} addresses are outside --virtual-dns-pool, and lead to their names again only ` +
        "once their network is back in it",
    );
  }

  covers(ip: Ip): boolean {
    return this.networks.some((network) => network.contains(ip));
  }

  nameOf(ip: Ip): string | undefined {
    const table = this.tables[ip.family];
    return table.at(table.pool.placeOf(ip))?.name;
  }

  /** A flow has gone to it. */
  use(ip: Ip): void {
    const table = this.tables[ip.family];
    const entry = table.at(table.pool.placeOf(ip));
    if (entry) this.touch(entry, table);
  }

  /** `name` is a canonical host name. Undefined if the pool lacks the family. A new address is in the file on return. */
  addressOf(name: string, family: 4 | 6): Ip | undefined {
    const table = this.tables[family];
    if (table.pool.size === 0) return undefined;
    const known = table.named(name);
    const entry = known ?? { name, place: table.placeFor(name), notedAt: -Infinity };
    this.touch(entry, table);
    if (!known) this.note();
    return table.pool.addressAt(entry.place);
  }

  /** Leaves the file to the next gateway. Known addresses still lead to their names. */
  close(): void {
    this.note();
    this.journal?.close();
  }

  private get size(): number {
    return this.dormant.size + this.tables[4].size + this.tables[6].size;
  }

  private touch(entry: Entry, table: Table): void {
    table.put(entry);
    const now = Math.floor(performance.now() / 1000);
    if (!this.journal || (now - entry.notedAt < NOTE_GAP_SECONDS && !table.isFilling)) return;
    entry.notedAt = now;
    this.used.delete(entry);
    this.used.set(entry, table);
    this.timer ??= setTimeout(() => this.note(), NOTE_DELAY_MS).unref();
  }

  private note(): void {
    const records = [...this.used].map(([entry, table]) => recordOf(entry, table));
    this.used.clear();
    clearTimeout(this.timer);
    this.timer = undefined;
    if (records.length > 0) this.journal?.append(records);
  }

  private *records(): Generator<string> {
    yield* this.dormant.values();
    for (const table of Object.values(this.tables)) for (const entry of table.entries()) yield recordOf(entry, table);
  }

  private restore(record: string): boolean {
    const [address = "", name = "", ...rest] = record.split(" ");
    const ip = Ip.parse(address);
    if (!ip || typeof parseHost(name) !== "string" || rest.length > 0) return false;
    const table = this.tables[ip.family];
    const place = table.pool.placeOf(ip);
    // Copies, because text that is cut from the file's would keep all of it in memory.
    if (place !== undefined) table.put({ name: structuredClone(name), place, notedAt: -Infinity });
    else this.keepDormant(String(ip), structuredClone(record));
    return true;
  }

  private keepDormant(address: string, record: string): void {
    this.dormant.delete(address);
    if (this.dormant.size >= 2 * MOST_NAMES) this.dormant.delete(this.dormant.keys().next().value ?? address);
    this.dormant.set(address, record);
  }
}

function recordOf({ name, place }: Entry, { pool }: Table): string {
  return `${pool.addressAt(place)} ${name}`;
}
