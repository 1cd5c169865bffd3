// Servers that run in the test's own process. Each takes `{ on, host, port }`: the lab host, and where to listen there.
import { createCipheriv, createHash } from "node:crypto";
import http from "node:http";
import { Readable } from "node:stream";
import { formatAddress, freePort, local } from "./host.js";
import { defer } from "./owner.js";
import { eventually } from "./wait.js";
import { Wire } from "./wire.js";

/** Calls `accept` with each socket. The result has `host`, `port`, `address`, the open `sockets`, and `stop()`. */
export async function listen(owner, accept, { on = local, host = on.ip4, port = freePort() } = {}) {
  const server = await on.openServer({ host, port });
  const sockets = new Set();
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.allowHalfOpen = true;
    accept(socket.on("error", () => {}).on("close", () => sockets.delete(socket)));
  });
  const stop = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  defer(owner, stop);
  return { host, port, address: formatAddress(host, port), sockets, stop };
}

/** A server that the test plays itself: `accept()` gives each connection in turn, and `accepted` has them all. */
export async function startOrigin(owner, where) {
  const accepted = [];
  let taken = 0;
  const server = await listen(owner, (socket) => accepted.push(new Wire(socket)), where);
  const accept = () => {
    const index = taken++;
    return eventually(() => accepted[index], `a connection to ${server.address}`);
  };
  return { ...server, accepted, accept };
}

export const startEcho = (owner, where) => listen(owner, (socket) => socket.pipe(socket), where);

export const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** `size` bytes that never repeat themselves and are the same in every run. */
export const noise = (size) => Buffer.concat([...noiseChunks(size)]);

function* noiseChunks(size) {
  const cipher = createCipheriv("aes-128-ctr", Buffer.alloc(16), Buffer.alloc(16));
  const zeros = Buffer.alloc(1 << 18);
  for (let left = size; left > 0; left -= zeros.length) yield cipher.update(zeros.subarray(0, left));
}

/**
 * A web site. `GET /bytes/N` gives `noise(N)`, a request with a body gives its SHA-256, and any other gives "hello".
 * `requests` has the `url`, the `headers` and the address that each came `from`.
 */
export async function startSite(owner, where) {
  const requests = [];
  const site = http.createServer((request, response) => {
    const { url, headers, method, socket } = request;
    requests.push({ url, headers, from: socket.remoteAddress?.replace(/^::ffff:/, "") });
    const size = /^\/bytes\/(\d+)$/.exec(url)?.[1];
    if (size) {
      Readable.from(noiseChunks(Number(size))).pipe(response.writeHead(200, { "content-length": size }));
    } else if (method === "GET") {
      response.end("hello");
    } else {
      const hash = createHash("sha256");
      request.on("data", (chunk) => hash.update(chunk)).on("end", () => response.end(hash.digest("hex")));
    }
  });
  const server = await listen(owner, (socket) => site.emit("connection", socket), where);
  return { ...server, url: `http://${server.address}`, requests };
}

/** Answers one DNS-over-TCP query, with no records. */
export async function answerDns(wire) {
  const length = await wire.read(2);
  const answer = Buffer.from(await wire.read(length.readUInt16BE()));
  answer[2] |= 0x80;
  wire.end(Buffer.concat([length, answer]));
}

/** Something for `--test-dns` to name. Mock upstreams answer probes themselves; real ones need this. */
export function startProbeTarget(owner, where) {
  return listen(owner, (socket) => answerDns(new Wire(socket)).catch(() => socket.destroy()), where);
}
