// What stands in for the Internet: three upstreams, and behind them a few sites and a DNS server for probes.
import { createServer, type ServerResponse } from "node:http";
import { connect, type Socket } from "node:net";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { parseRequestHead } from "../protocol/http.js";
import { NEED_MORE } from "../protocol/parsed.js";
import * as socks from "../protocol/socks5.js";
import { LOOPBACK, listen, receive, serveEach } from "./loopback.js";

/** Both are reserved for examples, so they mean nothing outside the demo. */
export const SITE = { name: "demo.test", address: "203.0.113.10", port: 80 };
export const PROBE_TARGET = { address: "203.0.113.53", port: 53 };
/** More names for the same server. Whichever upstream is asked first for the first refuses it, to show a failover. */
export const OTHER_SITES = ["news.example", "video.example", "music.example", "mail.example", "work.example"] as const;
export const RULES = "dst domain work.example require office\n";

/** `exit` is the address that the site sees. The slowest comes first, so that only probing can put it last. */
export const UPSTREAMS = [
  { tag: "slow", protocol: "socks5", delayMs: 400, exit: "127.0.0.11" },
  { tag: "steady", protocol: "http", delayMs: 150, exit: "127.0.0.12" },
  { tag: "fast", protocol: "socks5", delayMs: 10, exit: "127.0.0.13" },
] as const;

const DOWNLOAD = Buffer.alloc(256 * 1024);
const STREAM = { pieces: 100, everyMs: 250 };

interface Dialect {
  /** Yields `host:port`. */
  readRequest(client: Socket): Promise<string>;
  readonly connected: Buffer | string;
  readonly refused: Buffer | string;
}

const DIALECTS: Record<(typeof UPSTREAMS)[number]["protocol"], Dialect> = {
  socks5: {
    async readRequest(client) {
      await receive(client, socks.parseGreeting);
      client.write(socks.encodeChoice(socks.Method.none));
      const { destination } = await receive(client, socks.parseRequest);
      return `${destination?.host}:${destination?.port}`;
    },
    connected: socks.encodeReply(socks.Reply.succeeded),
    refused: socks.encodeReply(socks.replyFor("denied")),
  },
  http: {
    readRequest: async (client) => (await receive(client, parseRequestHead)).target,
    connected: "HTTP/1.1 200 OK\r\n\r\n",
    refused: "HTTP/1.1 403 Forbidden\r\n\r\n",
  },
};

/** Starts it all, and returns the text of an upstream list. */
export async function startWorld(): Promise<string> {
  const sitePort = await startSite();
  // The upstreams go nowhere else and resolve nothing, so whatever is asked of them, nothing leaves this machine.
  const routes = new Map([
    ...[SITE.name, SITE.address, ...OTHER_SITES].map((host) => [`${host}:${SITE.port}`, sitePort] as const),
    [`${PROBE_TARGET.address}:${PROBE_TARGET.port}`, await serveEach(answerQuery)],
  ]);
  let blocker: string | undefined;
  function route(tag: string, destination: string): number | undefined {
    if (destination !== `${OTHER_SITES[0]}:${SITE.port}`) return routes.get(destination);
    blocker ??= tag;
    return tag === blocker ? undefined : sitePort;
  }
  let list = "";
  for (const upstream of UPSTREAMS) {
    const port = await serveEach((client) => carry(client, upstream, route));
    list += `[${upstream.tag}]\naddress = ${LOOPBACK}:${port}\nprotocol = ${upstream.protocol}\n`;
    if (upstream.tag === "steady") list += "capabilities = office\n";
  }
  return list;
}

/** The port to which an upstream takes `host:port`, unless it refuses. */
type Route = (tag: string, destination: string) => number | undefined;

async function carry(client: Socket, upstream: (typeof UPSTREAMS)[number], route: Route): Promise<void> {
  const dialect = DIALECTS[upstream.protocol];
  const port = route(upstream.tag, await dialect.readRequest(client));
  await sleep(upstream.delayMs * (0.9 + 0.2 * Math.random()));
  if (port === undefined) {
    client.end(dialect.refused);
    return;
  }
  const far = connect({ host: LOOPBACK, port, localAddress: upstream.exit, allowHalfOpen: true, noDelay: true });
  client.write(dialect.connected);
  await Promise.all([pipeline(client, far), pipeline(far, client)]);
}

function startSite(): Promise<number> {
  const site = createServer(({ url, socket }, response) => {
    const tag = UPSTREAMS.find(({ exit }) => exit === socket.remoteAddress)?.tag ?? "none";
    response.setHeader("connection", "close");
    if (url === "/stream") stream(response);
    else response.end(url === "/download" ? DOWNLOAD : `Hello from ${SITE.name}, through the upstream "${tag}".\n`);
  });
  return listen(site);
}

async function stream(response: ServerResponse): Promise<void> {
  for (let piece = 0; piece < STREAM.pieces && !response.destroyed; piece++) {
    response.write(DOWNLOAD.subarray(0, (Math.random() * DOWNLOAD.length) / 4));
    await sleep(STREAM.everyMs, undefined, { ref: false });
  }
  response.end();
}

/** A query with its response bit set is an answer without records. */
async function answerQuery(client: Socket): Promise<void> {
  const message = await receive(client, (bytes) => {
    const used = bytes.length < 2 ? Number.POSITIVE_INFINITY : 2 + bytes.readUInt16BE();
    return bytes.length < used ? NEED_MORE : { value: bytes.subarray(0, used), used };
  });
  message.writeUInt8(message.readUInt8(4) | 0x80, 4);
  client.resume().end(message);
}
