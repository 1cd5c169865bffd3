// A distant SOCKS5 upstream that plays every site. It is a process of its own, so that it can be stopped and killed.
import net from "node:net";
import { listen, sha256, startSocksUpstream } from "../../support/index.js";
import { answerCalls } from "../remote.js";
import { joinAtDistance, oneWayDelays } from "./link.js";

const SILENT = { silent: true, serve: undefined };
const untilExit = { after() {} };
let server;
let connections = 0;

const isFor = (request, site) => request.host === site.host || request.host === site.name;

/** Tells the client which way it came, where it arrived and what it said. */
async function answerHello(tag, wire, { host }) {
  const header = await wire.read(5);
  const hello = Buffer.concat([header, await wire.read(header.readUInt16BE(3))]);
  wire.end(`${JSON.stringify({ exit: tag, host, digest: sha256(hello) })}\n`);
}

answerCalls({
  async listen({ tag, host, port, roundTripMs, jitter }) {
    // The server proper has the same port on loopback.
    server = await startSocksUpstream(untilExit, { port, serve: (wire, request) => answerHello(tag, wire, request) });
    const oneWay = oneWayDelays(roundTripMs, jitter);
    const accept = (near) => {
      connections++;
      joinAtDistance(near, net.connect({ host: server.host, port: server.port, allowHalfOpen: true }), oneWay);
    };
    await listen(untilExit, accept, { host, port });
  },

  goSilent() {
    Object.assign(server.script, SILENT, { probe: SILENT });
  },

  block(site) {
    server.script.each = (request) => (isFor(request, site) ? SILENT : {});
  },

  requestsFor: (site) => server.requests.filter((request) => isFor(request, site)).length,

  /** Both without probes. */
  dials: () => ({ connections: connections - server.probes.length, requests: server.requests.length }),
});
