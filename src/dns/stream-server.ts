import { asFailure, Failure } from "../net/failure.js";
import type { DnsQuery } from "../protocol/dns.js";
import { Line, type OpenLine, RETIRED } from "./line.js";
import type { NameServer } from "./server-exchange.js";

const MOST_LINES = 8;
/** Some servers answer a connection's queries one after another. */
const EASY_LOAD = 16;
const MOST_LOAD = 256;
/** After so long without an answer, further queries take a new connection, and so perhaps another upstream. */
const SUSPECT_MS = 1500;
const REPEAT_WITHIN_MS = 10_000;
const BUSY = new Failure("local", "other", "too many queries are waiting for it");

/** A name server that is asked over TCP or TLS, on connections that are kept and shared. */
export class StreamServer implements NameServer {
  readonly label: string;
  private readonly open: OpenLine;
  private readonly onUnused: (() => void) | undefined;
  private readonly lines = new Set<Line>();
  private isRetired = false;

  /** `onUnused` is called whenever the last connection has closed. */
  constructor(label: string, open: OpenLine, onUnused?: () => void) {
    this.label = label;
    this.open = open;
    this.onUnused = onUnused;
  }

  async exchange(query: DnsQuery): Promise<Buffer> {
    for (const deadline = performance.now() + REPEAT_WITHIN_MS; ; ) {
      const line = this.choose();
      try {
        const answer = line.ask(query);
        if (this.isRetired) line.retire();
        return await answer;
      } catch (error) {
        // A server may close a connection that it has served at any time, and the query is then put again.
        const { reason } = asFailure(error);
        const wasDropped = line.hasAnswered && reason !== "timeout" && error !== RETIRED;
        if (!wasDropped || performance.now() > deadline) throw error;
      }
    }
  }

  /** From now on it keeps no idle connection. */
  retire(): void {
    this.isRetired = true;
    for (const line of [...this.lines]) line.retire();
  }

  close(): void {
    for (const line of [...this.lines]) line.close(RETIRED);
  }

  private choose(): Line {
    const lines = [...this.lines];
    const easy = lines.findLast(({ load, silentMs }) => load < EASY_LOAD && silentMs < SUSPECT_MS);
    if (easy) return easy;
    if (lines.length < MOST_LINES) return this.add();
    const least = lines.reduce((one, other) => (other.load < one.load ? other : one));
    if (least.load >= MOST_LOAD) throw BUSY;
    return least;
  }

  private add(): Line {
    const line = new Line(this.open, () => {
      this.lines.delete(line);
      if (this.lines.size === 0) this.onUnused?.();
    });
    this.lines.add(line);
    return line;
  }
}
