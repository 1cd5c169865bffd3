import { messageOf } from "../net/failure.js";
import { log } from "./log.js";
import type { LogFile } from "./log-file.js";

const MOST_WAITING_BYTES = 4 * 1024 * 1024;
/** Lines gather for so long, so that a busy gateway makes few writes. */
const GATHER_MS = 10;
const RETRY_MS = 500;
const LONGEST_FLUSH_MS = 2000;
const NEWLINE = 0x0a;

/** Writes a log's lines whole and in order, without ever making its caller wait. */
export class LineWriter {
  /** Dropped since the last line that was taken. */
  lostSinceLastLine = 0;
  private lostInAll = 0;
  private file: LogFile | undefined = undefined;
  private lines: string[] = [];
  /** The lines being written, of which `written` bytes are out. */
  private batch = Buffer.alloc(0);
  private written = 0;
  private waitingBytes = 0;
  /** The last wait for a full pipe. */
  private stalledMs = 0;
  private writing: Promise<void> | undefined = undefined;
  private readonly name: string;
  private readonly warn: (topic: string, message: string) => void;

  constructor(
    name = "the access log",
    warn: LineWriter["warn"] = (topic, message) => log.limited("warn", topic, message),
  ) {
    this.name = name;
    this.warn = warn;
  }

  /** What is waiting goes to the new file. Without one, lines are discarded. */
  use(file: LogFile | undefined): void {
    void this.file?.close();
    this.file = file;
  }

  /** `line` has no line end. */
  write(line: string): void {
    if (!this.file) return;
    const size = Buffer.byteLength(line) + 1;
    if (this.waitingBytes + size > MOST_WAITING_BYTES) {
      this.lostSinceLastLine++;
      this.lostInAll++;
      this.warn(`${this.name} drops`, `${this.name} is not taking lines fast enough, so some are dropped`);
      return;
    }
    this.lostSinceLastLine = 0;
    this.waitingBytes += size;
    this.lines.push(line);
    this.writing ??= this.writeAll();
  }

  /** The lines whose writing has not begun, for a process that has no later turn to write them in. */
  get waiting(): readonly string[] {
    return this.lines;
  }

  /** Gives what is waiting a short time to be written. */
  async close(): Promise<void> {
    await Promise.race([this.writing, pause(LONGEST_FLUSH_MS, { ref: false })]);
    let lost = this.lostInAll + this.lines.length;
    for (const byte of this.batch.subarray(this.written)) if (byte === NEWLINE) lost++;
    if (lost > 0) this.warn(`${this.name} lost`, `${this.name} lost ${lost} lines in all`);
    this.use(undefined);
  }

  private async writeAll(): Promise<void> {
    let waitMs = GATHER_MS;
    do {
      if (waitMs > 0) await pause(waitMs);
      if (this.batch.length === 0) this.batch = Buffer.from(`${this.lines.splice(0).join("\n")}\n`);
      waitMs = await this.writeSome();
      if (this.written < this.batch.length) continue;
      this.waitingBytes -= this.batch.length;
      this.batch = Buffer.alloc(0);
      this.written = 0;
      waitMs = GATHER_MS;
    } while (this.waitingBytes > 0);
    this.writing = undefined;
  }

  /** Returns how long to wait before writing more of the batch. */
  private async writeSome(): Promise<number> {
    const { file, batch } = this;
    try {
      this.written += file ? await file.write(batch.subarray(this.written)) : batch.length;
      this.stalledMs = 0;
      return 0;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "EAGAIN") {
        this.stalledMs = Math.min(2 * this.stalledMs || 1, RETRY_MS);
        return this.stalledMs;
      }
      this.warn(this.name, `cannot write ${this.name}, and will keep trying: ${messageOf(error)}`);
      // A disk that fills up takes part of a line, which no reader could parse.
      const wholeLines = batch.subarray(0, this.written).lastIndexOf(NEWLINE) + 1;
      if (wholeLines < this.written && (await file?.retract(this.written - wholeLines))) this.written = wholeLines;
      return RETRY_MS;
    }
  }
}

function pause(ms: number, options?: { ref: boolean }): Promise<void> {
  return process.getBuiltinModule("node:timers/promises").setTimeout(ms, undefined, options);
}
