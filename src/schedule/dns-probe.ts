import { Failure } from "../net/failure.js";
import { NEED_MORE, type Parsed } from "../protocol/parsed.js";
import { readMessage } from "../protocol/read.js";
import type { Attempt } from "./attempt.js";

/** Asks one question over TCP (RFC 1035, section 4.2.2) and waits for the start of an answer with the same ID. */
export async function probeDns(attempt: Attempt): Promise<void> {
  const id = Math.floor(Math.random() * 0x10000);
  const stream = await attempt.run(rootAddressQuery(id), undefined);
  const answerId = await readMessage(stream, parseAnswerId, "destination");
  stream.close();
  if (answerId !== id) throw new Failure("destination", "protocol", "the answer was not to the probe's DNS query");
}

/** Every resolver can answer this at once, and briefly. */
export function rootAddressQuery(id: number): Buffer {
  const recursionDesired = 0x0100;
  const query = Buffer.alloc(19);
  query.writeUInt16BE(query.length - 2, 0);
  query.writeUInt16BE(id, 2);
  query.writeUInt16BE(recursionDesired, 4);
  query.writeUInt16BE(1, 6); // One question: the empty name,
  query.writeUInt16BE(1, 15); // type A,
  query.writeUInt16BE(1, 17); // class IN.
  return query;
}

function parseAnswerId(bytes: Buffer): Parsed<number> {
  return bytes.length < 4 ? NEED_MORE : { value: bytes.readUInt16BE(2), used: bytes.length };
}
