// The gateway's own question for a name's addresses, and what it makes of the answer.
import { randomInt } from "node:crypto";
import { createRequire } from "node:module";
import type { Scope } from "../net/scope.js";
import { readQuery } from "../protocol/dns.js";
import { Code } from "../protocol/dns-answers.js";
import type { NameServer } from "./server-exchange.js";

const dns: typeof import("dns-packet") = createRequire(import.meta.url)("dns-packet");

/** For a denial that does not say how long it holds. */
const BARE_DENIAL_SECONDS = 5;

export interface Question {
  readonly name: string;
  readonly type: "A" | "AAAA";
}

export interface Told {
  /** Empty where the server says that there are none. */
  readonly addresses: readonly string[];
  /** In seconds. */
  readonly ttl: number;
  readonly by: string;
}

/** Rejects where the server does not say. */
export async function ask(server: NameServer, question: Question, scope: Scope): Promise<Told> {
  const id = randomInt(0x10000);
  const query = readQuery(dns.encode({ type: "query", id, flags: dns.RECURSION_DESIRED, questions: [question] }));
  if (!query) throw new Error("the name is too long");
  const { flags = 0, answers = [], authorities = [] } = dns.decode(await server.exchange(query, scope));
  const code = flags & 0xf;
  if (code !== Code.noError && code !== Code.noSuchName) throw new Error(`it answered with error ${code}`);
  const addresses = answers.flatMap((record) => (record.type === question.type ? String(record.data) : []));
  const ttls = answers.flatMap((record) => (record.type === "OPT" ? [] : (record.ttl ?? 0)));
  if (addresses.length === 0) {
    const soa = authorities.find((record) => record.type === "SOA");
    ttls.push(soa ? Math.min(soa.ttl ?? 0, soa.data.minimum ?? 0) : BARE_DENIAL_SECONDS);
  }
  return { addresses, ttl: Math.min(...ttls), by: server.label };
}
