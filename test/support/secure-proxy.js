// A proxy over TLS that connects nowhere: the test plays the far end of each tunnel, so that nothing blurs its endings.
import { readFileSync } from "node:fs";
import http2 from "node:http2";
import tls from "node:tls";
import { makeCertificate } from "./certificate.js";
import { listen } from "./servers.js";
import { socksConnect } from "./socks.js";
import { startTurnout } from "./turnout.js";
import { eventually } from "./wait.js";
import { Wire } from "./wire.js";

/**
 * It speaks `alpn`, "h2" or "http/1.1". Besides `on`, `host` and `port` it takes a `certificate`, more `tls` options,
 * HTTP/2 `settings`, and `intercept(stream, headers)`, which returns true for an HTTP/2 request that it has dealt with.
 *
 * `accept()` gives each tunnel in turn, as a `Wire`. `connections` has `{ raw, socket, session }` for each handshake, and
 * `url` is for an `https` upstream that trusts it.
 */
export async function startSecureProxy(owner, alpn, options = {}) {
  const certificate = options.certificate ?? (await makeCertificate(owner, "proxy.test"));
  const [tunnels, connections, raws] = [[], [], new Map()];
  const identity = { cert: readFileSync(certificate.cert), key: readFileSync(certificate.key) };

  const serveHttp1 = async ({ raw, socket }) => {
    const wire = Object.assign(new Wire(socket), { reset: () => raw.resetAndDestroy() });
    await wire.readUntil("\r\n\r\n");
    await wire.write("HTTP/1.1 200 OK\r\n\r\n");
    tunnels.push(wire);
  };
  const serveHttp2 = (connection) => {
    const server = http2.createServer({ settings: options.settings, maxSessionMemory: 1000 });
    server.on("session", (session) => (connection.session = session.on("error", () => {})));
    server.on("stream", (stream, headers) => {
      stream.on("error", () => {});
      if (options.intercept?.(stream, headers)) return;
      stream.respond({ ":status": 200 });
      const wire = new Wire(Object.assign(stream, { setNoDelay() {} }));
      tunnels.push(Object.assign(wire, { reset: () => stream.destroy(new Error("reset")) }));
    });
    server.emit("connection", connection.socket);
  };
  const secure = tls.createServer({ ...identity, ALPNProtocols: [alpn], ...options.tls }, (socket) => {
    const connection = { raw: raws.get(socket.remotePort), socket: socket.on("error", () => {}) };
    connections.push(connection);
    if (alpn === "h2") serveHttp2(connection);
    else serveHttp1(connection).catch(() => socket.destroy());
  });
  const accepted = (raw) => {
    raws.set(raw.remotePort, raw.setNoDelay(true));
    secure.emit("connection", raw);
  };
  const server = await listen(owner, accepted, options);

  let taken = 0;
  const accept = () => {
    const index = taken++;
    return eventually(() => tunnels[index], `a tunnel through ${server.address}`);
  };
  const url = `https://${server.address}?name=proxy.test&ca=${certificate.cert}`;
  return { ...server, certificate, url, tunnels, connections, accept };
}

/** Turnout in front of one upstream. `open()` gives both ends of a new flow, if `proxy` is the server behind `url`. */
export async function startBefore(owner, proxy, url = proxy.url, args = [], options = {}) {
  const defaults = ["--upstream", url, "--probe", 0, "--warm", 0, "--max-wait", 20];
  const turnout = await startTurnout(owner, [...defaults, ...args], options);
  const connect = (port = 7) => socksConnect(owner, turnout, { host: "site.test", port }, { from: options.on });
  const open = async () => ({ client: await connect(), server: await proxy.accept() });
  return { turnout, connect, open };
}
