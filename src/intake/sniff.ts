import { canonicalName, parseDestination, parseHost } from "../net/address.js";
import type { Stream } from "../net/stream.js";
import { header, parseRequestHead } from "../protocol/http.js";
import { Gathered } from "../protocol/read.js";
import { type ClientHello, HANDSHAKE_RECORD, parseHelloRecords } from "../protocol/tls-hello.js";
import { holdUnfinished, releaseUnfinished } from "../protocol/unfinished.js";

/** A client that is silent for so long may be waiting for the server to speak first. */
const SILENCE_MS = 500;
/** For all of the reading, however the bytes trickle in. */
const DEADLINE_MS = 2000;

export interface Sniffed {
  /** Canonical, and a valid host name. */
  readonly name: string | undefined;
  readonly alpn: readonly string[];
  /**
   * A whole TLS hello with nothing behind it, which commits nobody to anything and so may go to several upstreams.
   * It has been taken out of the stream.
   */
  readonly hello: Buffer | undefined;
}

export const NOTHING_SNIFFED: Sniffed = { name: undefined, alpn: [], hello: undefined };
/** The client has not said anything yet. */
export const SILENCE: Sniffed = { ...NOTHING_SNIFFED };
/** The client had not finished its first message when the time ran out. */
export const UNFINISHED: Sniffed = { ...NOTHING_SNIFFED };

/** Reads the client's first message. Every byte but those of `hello` is left in the stream. */
export async function sniff(client: Stream): Promise<Sniffed> {
  const gathered = new Gathered();
  let expired = false;
  const expire = (): void => {
    expired = true;
    client.interrupt();
  };
  let timer = setTimeout(() => {
    if (gathered.bytes.length === 0) expire();
    else timer = setTimeout(expire, DEADLINE_MS - SILENCE_MS);
  }, SILENCE_MS);

  let sniffed: Sniffed | undefined;
  try {
    while (!sniffed && !expired) {
      holdUnfinished(client, gathered.bytes.length);
      const chunk = await client.read();
      if (!chunk) break;
      gathered.add(chunk);
      const { bytes } = gathered;
      sniffed = bytes[0] === HANDSHAKE_RECORD ? sniffTls(bytes) : sniffHttp(bytes, bytes.length - chunk.length);
    }
  } finally {
    clearTimeout(timer);
    releaseUnfinished(client);
  }
  if (!sniffed?.hello) client.unread(gathered.bytes);
  if (sniffed || !expired) return sniffed ?? NOTHING_SNIFFED;
  return gathered.bytes.length === 0 ? SILENCE : UNFINISHED;
}

/** Undefined while more is needed. */
function sniffTls(bytes: Buffer): Sniffed | undefined {
  const parsed = parseHelloRecords(bytes);
  if (!("value" in parsed)) return "need" in parsed ? undefined : NOTHING_SNIFFED;
  const { alpn, earlyData } = parsed.value;
  const replayable = !earlyData && parsed.used === bytes.length;
  return { name: nameIn(parsed.value), alpn, hello: replayable ? bytes : undefined };
}

/** Undefined while more is needed. */
function sniffHttp(bytes: Buffer, seen: number): Sniffed | undefined {
  const parsed = parseRequestHead(bytes, seen);
  if (!("value" in parsed)) return "need" in parsed ? undefined : NOTHING_SNIFFED;
  const authority = parseDestination(header(parsed.value.headers, "host") ?? "", 80);
  // A copy, because the flow keeps it, and a piece of the head would keep all of that in memory.
  return { name: structuredClone(nameOf(authority?.host)), alpn: [], hello: undefined };
}

export function nameIn({ serverName = "" }: ClientHello): string | undefined {
  return nameOf(parseHost(serverName));
}

/** An address where a name belongs says nothing that the destination does not. */
function nameOf(host: unknown): string | undefined {
  return typeof host === "string" ? canonicalName(host) : undefined;
}
