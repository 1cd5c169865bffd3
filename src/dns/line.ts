import { asFailure, Failure } from "../net/failure.js";
import { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import { drops } from "../net/udp/drops.js";
import { answersQuestion, type DnsQuery, frame, HEADER, parseFrame } from "../protocol/dns.js";
import { FrameWriter, readFrames } from "../protocol/framed.js";
import { SILENT } from "./server-exchange.js";

const LONGEST_WAIT_MS = 10_000;
const IDLE_MS = 20_000;
const HUNG_UP = new Failure("upstream", "closed", "it closed the connection");
export const RETIRED = new Failure("local", "cancelled", "the connection is no longer needed");

/** Connects to the server. Aborting `scope` releases the attempt. */
export type OpenLine = (scope: Scope) => Promise<Stream>;

interface Waiting {
  readonly query: DnsQuery;
  settle(outcome: Buffer | Failure): void;
}

/** One connection to a name server, with many queries on it at once. They get IDs of its own, which cannot clash. */
export class Line {
  hasAnswered = false;
  private readonly scope = new Scope();
  private readonly waiting = new Map<number, Waiting>();
  private writer: FrameWriter | undefined = undefined;
  private lastId = 0;
  /** When the last answer came, or the wait for one began. */
  private heardAt = 0;
  private idle: NodeJS.Timeout | undefined = undefined;
  private isRetired = false;

  constructor(open: OpenLine, onClosed: () => void) {
    this.scope.onAbort((failure) => {
      clearTimeout(this.idle);
      onClosed();
      for (const { settle } of [...this.waiting.values()]) settle(failure);
    });
    void this.run(open).then((failure) => this.close(failure));
  }

  get load(): number {
    return this.waiting.size;
  }

  get silentMs(): number {
    return this.load === 0 ? 0 : performance.now() - this.heardAt;
  }

  /** Only while it is open. The answer has the query's own ID. */
  ask(query: DnsQuery): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      do this.lastId = (this.lastId + 1) & 0xffff;
      while (this.waiting.has(this.lastId));
      const id = this.lastId;
      const askedAt = performance.now();
      const giveUp = (): void => (this.heardAt <= askedAt ? this.close(SILENT) : settle(SILENT));
      const limit = setTimeout(giveUp, LONGEST_WAIT_MS).unref();
      const settle: Waiting["settle"] = (outcome) => {
        clearTimeout(limit);
        this.waiting.delete(id);
        if (outcome instanceof Failure) reject(outcome);
        else resolve(outcome);
        this.rest();
      };
      clearTimeout(this.idle);
      if (this.load === 0) this.heardAt = askedAt;
      this.waiting.set(id, { query, settle });
      this.send(id, query);
    });
  }

  /** Closes once its queries are settled. */
  retire(): void {
    this.isRetired = true;
    this.rest();
  }

  close(failure: Failure): void {
    this.scope.abort(failure);
  }

  private async run(open: OpenLine): Promise<Failure> {
    try {
      let stream: Stream | undefined;
      // Ahead of what `open` leaves with the scope, so that a server that did no wrong sees an end and not a reset.
      this.scope.onAbort((failure) => (failure === RETIRED || failure === HUNG_UP ? stream?.close() : stream?.reset()));
      stream = await open(this.scope);
      this.writer = new FrameWriter(stream, (failure) => this.close(failure));
      for (const [id, { query }] of this.waiting) this.send(id, query);
      return (await readFrames(stream, parseFrame, "upstream", (answer) => this.take(answer))) ?? HUNG_UP;
    } catch (error) {
      return asFailure(error);
    }
  }

  private send(id: number, { bytes }: DnsQuery): void {
    const framed = frame(bytes);
    framed.writeUInt16BE(id, 2);
    this.writer?.write(framed);
  }

  private take(answer: Buffer): void {
    if (answer.length < HEADER) return void drops.malformed++;
    const waiting = this.waiting.get(answer.readUInt16BE(0));
    if (!waiting || !answersQuestion(answer, waiting.query)) return;
    this.hasAnswered = true;
    this.heardAt = performance.now();
    waiting.settle(Buffer.concat([waiting.query.bytes.subarray(0, 2), answer.subarray(2)]));
  }

  private rest(): void {
    if (this.load > 0 || this.scope.failure) return;
    if (this.isRetired) this.close(RETIRED);
    else this.idle = setTimeout(() => this.close(RETIRED), IDLE_MS).unref();
  }
}
