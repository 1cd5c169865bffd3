// One question to one name server: by UDP, and again by TCP if the answer did not fit.
import { randomInt } from "node:crypto";
import { createRequire } from "node:module";
import type { DecodedPacket } from "dns-packet";
import type { Endpoint } from "../net/address.js";
import { type Egress, openUdp } from "../net/egress.js";
import { Failure } from "../net/failure.js";
import type { Scope } from "../net/scope.js";
import { TcpSocket } from "../net/tcp-socket.js";
import { NEED_MORE, type Parsed } from "../protocol/parsed.js";
import { readMessage } from "../protocol/read.js";
import type { AddressRecord } from "./questions.js";

const dns: typeof import("dns-packet") = createRequire(import.meta.url)("dns-packet");

const LONGEST_WAIT_MS = 3000;
const Code = { noError: 0, noSuchName: 3 } as const;
const SILENT = new Failure("upstream", "timeout", "it did not answer");
const OVER = new Failure("local", "cancelled", "the question is settled");

export interface NameServer {
  readonly at: Endpoint;
  /** Asked for each socket. Throws where there is no way to it. */
  egress(): Egress;
}

export interface Question {
  readonly name: string;
  readonly type: "A" | "AAAA";
}

/** Gives no records where the server says that there are none, and rejects where it does not say. Aborts `scope`. */
export async function ask(server: NameServer, question: Question, scope: Scope): Promise<AddressRecord[]> {
  const limit = setTimeout(() => scope.abort(SILENT), LONGEST_WAIT_MS).unref();
  try {
    const id = randomInt(0x10000);
    const query = dns.encode({ type: "query", id, flags: dns.RECURSION_DESIRED, questions: [question] });
    const read = (bytes: Buffer): DecodedPacket | undefined => readAnswer(bytes, id, question);
    let answer = await byUdp(server, query, read, scope);
    if (answer.flag_tc) answer = await byTcp(server, query, read, scope);
    const code = (answer.flags ?? 0) & 0xf;
    if (code !== Code.noError && code !== Code.noSuchName) throw new Error(`it answered with error ${code}`);
    return (answer.answers ?? []).flatMap((record) =>
      record.type === question.type ? { address: String(record.data), ttl: record.ttl ?? 0 } : [],
    );
  } finally {
    clearTimeout(limit);
    scope.abort(OVER);
  }
}

type Read = (bytes: Buffer) => DecodedPacket | undefined;

function byUdp({ at, egress }: NameServer, query: Buffer, read: Read, scope: Scope): Promise<DecodedPacket> {
  return new Promise((resolve, reject) => {
    const socket = openUdp(at.host.family, egress()).unref();
    socket.on("error", reject).on("message", (bytes) => {
      const answer = read(bytes);
      if (answer) resolve(answer);
    });
    socket.once("connect", () => socket.send(query, (error) => error && reject(error)));
    socket.connect(at.port, String(at.host));
    scope.onAbort((failure) => {
      socket.close();
      reject(failure);
    });
  });
}

async function byTcp({ at, egress }: NameServer, query: Buffer, read: Read, scope: Scope): Promise<DecodedPacket> {
  const stream = await TcpSocket.connect(at, egress(), scope);
  await stream.write(Buffer.concat([Buffer.of(query.length >> 8, query.length & 0xff), query]));
  const answer = read(await readMessage(stream, parseFrame, "upstream"));
  if (!answer) throw new Error("its answer was not to the question");
  return answer;
}

function parseFrame(bytes: Buffer): Parsed<Buffer> {
  const used = bytes.length < 2 ? Infinity : 2 + bytes.readUInt16BE(0);
  return bytes.length < used ? NEED_MORE : { value: bytes.subarray(2, used), used };
}

function readAnswer(bytes: Buffer, id: number, { name, type }: Question): DecodedPacket | undefined {
  try {
    const answer = dns.decode(bytes);
    const [asked] = answer.questions ?? [];
    const fits = answer.flag_qr && answer.id === id && asked?.type === type && asked.name.toLowerCase() === name;
    return fits ? answer : undefined;
  } catch {
    return undefined;
  }
}
