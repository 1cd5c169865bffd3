import { randomBytes } from "node:crypto";
import { Failure } from "../../net/failure.js";
import type { Stream } from "../../net/stream.js";
import { header, parseResponseHead } from "../../protocol/http.js";
import { NEED_MORE } from "../../protocol/parsed.js";
import { ask, readMessage } from "../../protocol/read.js";
import { type Claim, encodeRequest, type Site } from "../../protocol/runnel/native.js";
import { NOT_LET_IN, unreached } from "./refusals.js";

const LONGEST_REASON = 1024;

/** Asks for a tunnel. A request for the wrong path or mode is answered by the server's decoy, with any status at all. */
export async function logIn(stream: Stream, site: Site, target: string, transport: Claim["transport"]): Promise<void> {
  const [timestamp, nonce] = [Math.floor(Date.now() / 1000), randomBytes(16).toString("base64url")];
  const request = encodeRequest(site, { target, transport, timestamp, nonce });
  const { status, headers } = await ask(stream, request, parseResponseHead);
  const length = Number(header(headers, "content-length"));
  if (status === 200 && length === 0 && header(headers, "connection") !== "close") return;
  if (status === 401) throw NOT_LET_IN;
  const isPlain = header(headers, "content-type")?.startsWith("text/plain") && length > 0 && length <= LONGEST_REASON;
  if (isPlain && [403, 502, 504].includes(status)) {
    const parse = (bytes: Buffer) => (bytes.length < length ? NEED_MORE : { value: String(bytes), used: length });
    throw unreached(await readMessage(stream, parse, "upstream"));
  }
  const advice = `check that "protocol" is the server's mode, and "runnel path" its path`;
  throw new Failure("upstream", "protocol", `it answered ${status} as a web site does; ${advice}`);
}
