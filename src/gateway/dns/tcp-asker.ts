import type { Flow } from "../../intake/flow.js";
import { pipe } from "../../net/pipe.js";
import type { Stream } from "../../net/stream.js";
import { drops } from "../../net/udp/drops.js";
import { frame, HEADER, parseFrame, readQuery, startsAsQuery } from "../../protocol/dns.js";
import { formatError } from "../../protocol/dns-answers.js";
import { Gathered, readMessage } from "../../protocol/read.js";
import type { Cuttable } from "../connections.js";
import type { Entrance } from "../entrance.js";
import type { Desk } from "./desk.js";
import type { Call } from "./verdict.js";

const IDLE_MS = 30_000;
/** A client that is silent for so long may be waiting for a server that is not DNS. */
const FIRST_WORD_MS = 3000;
const MOST_OWED = 32;

/** One client's connection to a name server. Queries are answered in any order. */
export class TcpAsker implements Cuttable {
  private readonly flow: Flow;
  private readonly entrance: Entrance;
  private readonly desk: Desk;
  /** Each settles once its answer has been written. */
  private readonly owed = new Set<Promise<unknown>>();
  private writing: Promise<unknown> = Promise.resolve();
  /** The flow that takes its queries on unchanged. */
  private onward: { readonly stream: Stream; readonly over: Promise<void> } | undefined = undefined;
  private idle: NodeJS.Timeout | undefined = undefined;

  constructor(flow: Flow, entrance: Entrance, desk: Desk) {
    this.flow = flow;
    this.entrance = entrance;
    this.desk = desk;
  }

  /** Never rejects. */
  async serve(): Promise<void> {
    const { flow, entrance, desk } = this;
    if (!entrance.services.connections.add(this)) return flow.client.reset();
    this.idle = setTimeout(() => (this.owed.size > 0 ? this.cut() : this.windDown()), IDLE_MS);
    desk.tcpAskers.add(this);
    try {
      if (desk.leavesAlone(flow as Call) && !(await speaksDns(flow.client))) {
        this.leave();
        return entrance.start(flow, entrance);
      }
      await eachMessage(flow.client, (message) => this.take(message));
      this.onward?.stream.end();
      await this.onward?.over;
      this.windDown();
    } catch {
      this.cut();
    }
  }

  /** Closes once the answers that are owed now have been written. */
  windDown(): void {
    void Promise.all(this.owed).then(() => {
      this.flow.client.close();
      this.onward?.stream.close();
      this.leave();
    });
  }

  cut(): void {
    this.flow.client.reset();
    this.onward?.stream.reset();
    this.leave();
  }

  private leave(): void {
    clearTimeout(this.idle);
    this.desk.tcpAskers.delete(this);
    this.entrance.release(this);
  }

  private async take(message: Buffer): Promise<void> {
    const call = this.flow as Call;
    const query = readQuery(message);
    const answer = query && this.desk.answer(query, call, this.entrance, true);
    this.stir();
    if (answer) this.owe(answer);
    else if (query || this.desk.leavesAlone(call)) await this.carry(message);
    else this.refuse(message);
    if (this.owed.size >= MOST_OWED) await Promise.race(this.owed);
  }

  private refuse(message: Buffer): void {
    drops.malformed++;
    const answer = formatError(message);
    if (answer) this.owe(answer);
    else this.cut();
  }

  private owe(answer: Buffer | Promise<Buffer>): void {
    const written = Promise.resolve(answer).then((bytes) => this.write(bytes));
    this.owed.add(written);
    void written.then(() => this.owed.delete(written));
  }

  private write(message: Buffer): Promise<unknown> {
    this.stir();
    this.writing = this.writing.then(() => this.flow.client.write(frame(message))).catch(() => this.cut());
    return this.writing;
  }

  private stir(): void {
    const { tcpAskers } = this.desk;
    if (!tcpAskers.delete(this)) return;
    tcpAskers.add(this);
    this.idle?.refresh();
  }

  private carry(message: Buffer): Promise<unknown> {
    if (!this.onward) {
      const [stream, client] = pipe();
      const over = eachMessage(stream, (answer) => this.write(answer)).then(
        () => this.windDown(),
        () => this.cut(),
      );
      this.onward = { stream, over };
      this.entrance.start({ ...this.desk.onward(this.flow as Call), client }, this.entrance);
    }
    return this.onward.stream.write(frame(message));
  }
}

/** Reads no further while `take` is busy. Resolves at the end of the stream, and rejects if that is within a message. */
async function eachMessage(stream: Stream, take: (message: Buffer) => Promise<unknown>): Promise<void> {
  for (let bytes = await stream.read(); bytes !== null; bytes = await stream.read()) {
    stream.unread(bytes);
    // A copy, so that a query that waits does not hold all that was read with it.
    await take(Buffer.from(await readMessage(stream, parseFrame, "client")));
  }
}

/** Puts back all that it reads. */
async function speaksDns(client: Stream): Promise<boolean> {
  const gathered = new Gathered();
  const limit = setTimeout(() => client.interrupt(), FIRST_WORD_MS);
  try {
    while (gathered.bytes.length < 2 + HEADER) {
      const chunk = await client.read();
      if (!chunk?.length) break;
      gathered.add(chunk);
    }
  } finally {
    clearTimeout(limit);
  }
  client.unread(gathered.bytes);
  return startsAsQuery(gathered.bytes.subarray(2));
}
