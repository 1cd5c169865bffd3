// Reads what a client sends to port 80 as a request that a proxy could be given in absolute form.
import { canonicalName, type Destination, parseDestination } from "../../net/address.js";
import type { Stream } from "../../net/stream.js";
import { header, parseRequestHead, type RequestHead } from "../../protocol/http.js";
import type { HttpRequest } from "../../protocol/http-exchange.js";
import { endToEnd, type Framing, listed, requestFraming } from "../../protocol/http-message.js";
import { Gathered } from "../../protocol/read.js";

/** After so long a pause, bytes that might yet become a head are taken to be something else. */
const LONGEST_PAUSE_MS = 5000;
/** The answer to TRACE quotes the request, perhaps with the login to the proxy. */
const NEVER_FORWARDED = ["CONNECT", "TRACE"];

export interface PlainRequest {
  readonly head: RequestHead;
  readonly framing: Framing;
  /** The client waits for a 100 before it sends the body. */
  readonly expectsContinue: boolean;
  readonly request: HttpRequest;
}

/** The bytes that were taken, and the request if they are the head of one. Undefined at the end. */
export async function readPlainRequest(
  client: Stream,
  to: Destination,
  afterBody: boolean,
): Promise<{ bytes: Buffer; plain?: PlainRequest | undefined } | undefined> {
  const gathered = new Gathered();
  let limit: NodeJS.Timeout | undefined;
  try {
    for (;;) {
      const chunk = await client.read();
      const seen = gathered.bytes.length;
      if (!chunk?.length) return seen > 0 ? { bytes: gathered.bytes } : undefined;
      // Some clients end a body with a line break that is no part of it.
      gathered.add(afterBody && seen === 0 && chunk[0] === 0x0d && chunk[1] === 0x0a ? chunk.subarray(2) : chunk);
      const { bytes } = gathered;
      const parsed = parseRequestHead(bytes, seen);
      if ("error" in parsed) return { bytes };
      if ("value" in parsed) {
        client.unread(bytes.subarray(parsed.used));
        return { bytes: bytes.subarray(0, parsed.used), plain: translate(parsed.value, to) };
      }
      if (bytes.length > 0) limit = limit?.refresh() ?? setTimeout(() => client.interrupt(), LONGEST_PAUSE_MS);
    }
  } finally {
    clearTimeout(limit);
  }
}

/** The host that `plain` is for. */
export function hostOf({ request }: PlainRequest, to: Destination): Destination {
  return parseDestination(request.authority, to.port) ?? to;
}

function translate(head: RequestHead, to: Destination): PlainRequest | undefined {
  const { method, target: path } = head;
  const framed = requestFraming(head);
  const authority = authorityOf(head, to);
  if ("error" in framed || authority === undefined) return undefined;
  if (NEVER_FORWARDED.includes(method) || !path.startsWith("/")) return undefined;
  const hasBody = framed.framing !== 0;
  const expectsContinue = !head.legacy && listed(head.headers, "expect").join() === "100-continue";
  const headers = endToEnd(head.headers).filter(([name]) => !expectsContinue || name.toLowerCase() !== "expect");
  const upgrades = !hasBody && !head.legacy && listed(head.headers, "connection").includes("upgrade");
  const upgrade = upgrades ? header(head.headers, "upgrade") : undefined;
  const request = { method, scheme: "http", authority, path, headers, hasBody, upgrade };
  return { head, framing: framed.framing, expectsContinue, request };
}

/**
 * The proxy goes where this says, so it must not lead past the rules to another destination. Only a name may stand for
 * an address, since a site cannot be asked for without its name.
 */
function authorityOf({ headers }: RequestHead, to: Destination): string | undefined {
  const [written, second] = listed(headers, "host");
  if (written === undefined) return typeof to.host !== "string" && to.host.family === 6 ? `[${to.host}]` : `${to.host}`;
  const named = parseDestination(written, to.port);
  if (!named || second !== undefined || named.port !== to.port) return undefined;
  const standsForAddress = typeof named.host === "string" && typeof to.host !== "string";
  return standsForAddress || canonicalName(`${named.host}`) === canonicalName(`${to.host}`) ? written : undefined;
}
