// The file of virtual addresses: a heading with the version, then one record a line, only ever added to or replaced whole.
import * as fs from "node:fs";
import { basename, join } from "node:path";
import { messageOf } from "../../net/failure.js";
import { tryLock } from "../../net/host.js";
import { log } from "../../observe/log.js";

const VERSION = 1;
const HEADING = `turnout virtual-dns ${VERSION}\n`;
const MOST_BYTES = 160 * 1024 * 1024;
const SPARE_RECORDS = 4096;
const RETRY_MS = 5000;
/** The names are a record of where people have been. */
const PRIVATE = { folder: 0o700, file: 0o600 } as const;

/** What the file is to hold. */
export interface Content {
  size(): number;
  records(): Iterable<string>;
}

/** The file is somebody else's, and must stay as it is. */
class Foreign extends Error {}

/** No method throws: while the disk fails, the gateway goes on from memory and keeps trying. */
export class Journal {
  readonly path: string;
  private readonly folder: string;
  private readonly content: Content;
  private lock: number | undefined = undefined;
  /** Absent while the file lacks something. */
  private file: number | undefined = undefined;
  /** The file's replacement, until it is safe on the disk. Meanwhile both get each record. */
  private heir: number | undefined = undefined;
  private count = 0;
  private retry: NodeJS.Timeout | undefined = undefined;
  private state: "unread" | "read" | "closed" = "unread";
  private hasFailed = false;

  constructor(folder: string, content: Content) {
    this.folder = folder;
    this.path = join(folder, "virtual-dns");
    this.content = content;
  }

  /** Gives the records. A last one without its line end was torn, and is left out. */
  open(): string[] {
    let records: string[] = [];
    try {
      try {
        this.takeLock();
      } finally {
        // Also where nothing can be written.
        records = this.read();
      }
      const whole = records.reduce((sum, record) => sum + record.length + 1, HEADING.length);
      this.file = fs.openSync(this.path, "a", PRIVATE.file);
      const isNew = fs.fstatSync(this.file).size < HEADING.length;
      fs.ftruncateSync(this.file, isNew ? 0 : whole);
      if (isNew) fs.writeFileSync(this.file, HEADING);
      this.count = records.length;
    } catch (error) {
      this.fail(error);
    }
    return records;
  }

  /** Once this returns, the death of the process cannot lose them. */
  append(records: readonly string[]): void {
    try {
      for (const fd of [this.file, this.heir]) if (fd !== undefined) fs.writeFileSync(fd, linesOf(records));
    } catch (error) {
      this.fail(error);
    }
    this.count += records.length;
    const isBloated = this.count > 2 * this.content.size() + SPARE_RECORDS;
    if (isBloated && this.file !== undefined && this.heir === undefined) this.rewrite();
  }

  close(): void {
    this.state = "closed";
    clearTimeout(this.retry);
    this.dropFiles();
    if (this.lock !== undefined) fs.closeSync(this.lock);
    this.lock = undefined;
  }

  private takeLock(): void {
    if (this.lock !== undefined) return;
    fs.mkdirSync(this.folder, { recursive: true, mode: PRIVATE.folder });
    regularFile(`${this.path}.lock`);
    this.lock = fs.openSync(`${this.path}.lock`, "a", PRIVATE.file);
    if (!tryLock(this.lock)) throw new Foreign("another gateway is using it; give each a --state-dir of its own");
  }

  private read(): string[] {
    const size = regularFile(this.path)?.size ?? 0;
    if (size > MOST_BYTES) throw new Foreign("it is too large to be Turnout's; move it away");
    const text = size > 0 ? fs.readFileSync(this.path, "latin1") : "";
    if (!text.startsWith(HEADING) && !HEADING.startsWith(text)) {
      const version = /^turnout virtual-dns (\d{1,9})\s/.exec(text)?.[1];
      if (!(Number(version) > VERSION)) throw new Foreign("it is not a table of virtual addresses; move it away");
      throw new Foreign(`a newer Turnout wrote it, in version ${version}; upgrade again, or move it away`);
    }
    this.state = "read";
    return text.split("\n").slice(1, -1);
  }

  private rewrite(): void {
    try {
      // What could not be read at the start is not to be replaced.
      if (this.state === "unread" && fs.existsSync(this.path)) throw new Foreign("it could not be read; restart");
      this.takeLock();
      const heir = fs.openSync(`${this.path}.new`, "w", PRIVATE.file);
      this.heir = heir;
      fs.writeFileSync(heir, HEADING + linesOf([...this.content.records()]));
      this.count = this.content.size();
      fs.fsync(heir, (error) => this.heir === heir && this.succeed(error));
    } catch (error) {
      this.fail(error);
    }
  }

  private succeed(syncError: Error | null): void {
    try {
      if (syncError) throw syncError;
      fs.renameSync(`${this.path}.new`, this.path);
      const old = this.file;
      [this.file, this.heir, this.state] = [this.heir, undefined, "read"];
      if (old !== undefined) fs.close(old, () => {});
      if (this.hasFailed) log.info(`${this.path} is written again, and has every virtual address`);
      this.hasFailed = false;
    } catch (error) {
      this.fail(error);
    }
  }

  private fail(error: unknown): void {
    const isFinal = error instanceof Foreign;
    const problem = isFinal
      ? error.message
      : `${messageOf(error)}; make room, or give a --state-dir that can be written`;
    if (isFinal || !this.hasFailed) {
      log.error(`new virtual addresses will not survive a restart, since ${this.path} is not written: ${problem}`);
    }
    this.hasFailed = true;
    this.dropFiles();
    if (isFinal) this.close();
    else this.retry = setTimeout(() => this.rewrite(), RETRY_MS).unref();
  }

  private dropFiles(): void {
    for (const fd of [this.file, this.heir]) if (fd !== undefined) fs.close(fd, () => {});
    try {
      if (this.heir !== undefined) fs.unlinkSync(`${this.path}.new`);
    } catch {
      // The next one takes its place.
    }
    this.file = this.heir = undefined;
  }
}

/** Undefined if there is none. Refuses a pipe or a device, opening which could stall every flow. */
function regularFile(path: string): fs.Stats | undefined {
  const stats = fs.statSync(path, { throwIfNoEntry: false });
  if (stats && !stats.isFile()) throw new Foreign(`${basename(path)} is not a regular file; move it away`);
  return stats;
}

function linesOf(records: readonly string[]): string {
  return records.map((record) => `${record}\n`).join("");
}
