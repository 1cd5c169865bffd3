// HTTP datagrams in QUIC's (RFC 9297, section 2.1). Each starts with a quarter of its request's stream ID.
import type { QuicConnection } from "../../net/quic/types.js";
import { drops } from "../../net/udp/drops.js";
import type { HttpDatagrams } from "../http-exchange.js";
import { encodeVarints, parseVarint } from "../varint.js";
import { Code, Violation } from "./errors.js";

const MOST_EARLY = 32;
const LONGEST_EARLY = 1500;
/** Those that wait are looked at so often, and dropped the second time. */
const EARLY_MS = 1000;
const QUARTERS = 2 ** 60;

const NO_STREAM = new Violation(Code.datagramError, "a datagram without a valid stream");

type Take = (datagram: Buffer) => void;

/** Sorts one connection's datagrams by request. Those that overtake theirs wait for it. */
export class DatagramRouter {
  /** The peer's settings have come, and allow them. */
  maySend = false;
  private readonly connection: QuicConnection;
  private readonly takers = new Map<number, Take>();
  private early: Array<{ readonly quarter: number; readonly datagram: Buffer; isOld: boolean }> = [];
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(connection: QuicConnection, violated: (violation: Violation) => void) {
    this.connection = connection;
    connection.onDatagram = (bytes) => {
      const quarter = parseVarint(bytes);
      if ("value" in quarter && quarter.value < QUARTERS)
        return this.route(quarter.value, bytes.subarray(quarter.used));
      drops.malformed++;
      violated(NO_STREAM);
    };
  }

  of(streamId: number): HttpDatagrams {
    const quarter = streamId / 4;
    return {
      sender: (start) => {
        const head = Buffer.concat([encodeVarints(quarter), start]);
        return (rest) => this.maySend && this.connection.sendDatagram(quarter, head, rest);
      },
      receive: (take) => {
        this.takers.set(quarter, take);
        const waiting = this.early.filter((each) => each.quarter === quarter);
        this.early = this.early.filter((each) => each.quarter !== quarter);
        for (const { datagram } of waiting) take(datagram);
      },
      close: () => void this.takers.delete(quarter),
    };
  }

  private route(quarter: number, datagram: Buffer): void {
    const take = this.takers.get(quarter);
    if (take) take(datagram);
    else if (datagram.length > LONGEST_EARLY) drops.full++;
    else this.keep(quarter, Buffer.from(datagram));
  }

  /** The oldest gives way, since it is most likely a late one for a request that is over. */
  private keep(quarter: number, datagram: Buffer): void {
    if (this.early.length === MOST_EARLY && this.early.shift()) drops.full++;
    this.early.push({ quarter, datagram, isOld: false });
    this.timer ??= setTimeout(() => this.age(), EARLY_MS).unref();
  }

  private age(): void {
    const young = this.early.filter(({ isOld }) => !isOld);
    drops.stranger += this.early.length - young.length;
    for (const each of young) each.isOld = true;
    this.early = young;
    this.timer = young.length > 0 ? this.timer?.refresh() : undefined;
  }
}
