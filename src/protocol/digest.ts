// The client's side of HTTP Digest authentication (RFC 7616).
import type { Headers } from "./http.js";
import type { Credentials } from "./socks5.js";

/** Strongest first, with Node's names for them. */
const HASHES = new Map([
  ["SHA-512-256", "sha512-256"],
  ["SHA-256", "sha256"],
  ["MD5", "md5"],
]);
/** A parameter, or else a word: a scheme, or the token that some schemes take. */
const ITEM = /([^\s,="]+)(?:[ \t]*=[ \t]*(?:"((?:[^"\\]|\\.)*)"?|([^\s,]*)))?/g;
const PRINTABLE = /^[ -~\x80-\xff]*$/;

export interface Challenge {
  /** In lower case, as the names of `parameters` are. */
  readonly scheme: string;
  readonly parameters: ReadonlyMap<string, string>;
}

export interface DigestChallenge {
  readonly realm: string;
  readonly nonce: string;
  readonly opaque: string | undefined;
  readonly algorithm: string;
  /** The `-sess` form of the algorithm. */
  readonly session: boolean;
  /** False for a server of RFC 2069, which takes no count and no nonce of the client's. */
  readonly counted: boolean;
  /** The password was right, but the nonce too old. */
  readonly stale: boolean;
}

/** All that the Proxy-Authenticate headers offer. */
export function parseChallenges(headers: Headers): Challenge[] {
  const challenges: Array<{ scheme: string; parameters: Map<string, string> }> = [];
  for (const [name, value] of headers) {
    if (name.toLowerCase() !== "proxy-authenticate") continue;
    for (const [, word = "", quoted, bare] of value.matchAll(ITEM)) {
      const parameter = quoted?.replace(/\\(.)/g, "$1") ?? bare;
      if (parameter === undefined) challenges.push({ scheme: word.toLowerCase(), parameters: new Map() });
      else challenges.at(-1)?.parameters.set(word.toLowerCase(), parameter);
    }
  }
  return challenges;
}

/** The strongest of those that can be answered. */
export function chooseDigest(challenges: readonly Challenge[]): DigestChallenge | undefined {
  const usable = challenges.flatMap((challenge) => asDigest(challenge) ?? []);
  return [...HASHES.keys()].flatMap((name) => usable.filter(({ algorithm }) => algorithm === name))[0];
}

/** The value of Proxy-Authorization for the `count`th use of a challenge. */
export function answerDigest(
  { realm, nonce, opaque, algorithm, session, counted }: DigestChallenge,
  credentials: Credentials,
  { method, uri, count, cnonce }: { method: string; uri: string; count: number; cnonce: string },
): string {
  const { hash } = process.getBuiltinModule("node:crypto");
  const digest = (...parts: string[]) => hash(HASHES.get(algorithm) ?? "md5", Buffer.from(parts.join(":"), "latin1"));
  const username = asHeaderText(credentials.username);
  const nc = count.toString(16).padStart(8, "0");
  const secret = digest(username, realm, asHeaderText(credentials.password));
  const key = session ? digest(secret, nonce, cnonce) : secret;
  const response = digest(key, nonce, ...(counted ? [nc, cnonce, "auth"] : []), digest(method, uri));
  const quoted = { username, realm, nonce, uri, response, opaque, cnonce: counted || session ? cnonce : undefined };
  return `Digest ${[
    ...Object.entries(quoted).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}="${value.replace(/["\\]/g, "\\$&")}"`,
    ),
    `algorithm=${algorithm}${session ? "-sess" : ""}`,
    ...(counted ? ["qop=auth", `nc=${nc}`] : []),
  ].join(", ")}`;
}

function asDigest({ scheme, parameters }: Challenge): DigestChallenge | undefined {
  const [nonce, opaque, realm = ""] = [parameters.get("nonce"), parameters.get("opaque"), parameters.get("realm")];
  if (scheme !== "digest" || nonce === undefined || !PRINTABLE.test(`${realm}${nonce}${opaque}`)) return undefined;
  const qop = parameters.get("qop")?.toLowerCase();
  if (qop !== undefined && !qop.split(/[\s,]+/).includes("auth")) return undefined;
  const written = parameters.get("algorithm")?.toUpperCase() ?? "MD5";
  const algorithm = written.replace(/-SESS$/, "");
  const stale = parameters.get("stale")?.toLowerCase() === "true";
  return { realm, nonce, opaque, algorithm, session: algorithm !== written, counted: qop !== undefined, stale };
}

/** Headers are held one byte to a character. */
function asHeaderText(text: string): string {
  return Buffer.from(text).toString("latin1");
}
