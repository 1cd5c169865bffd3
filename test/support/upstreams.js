// Upstreams that misbehave on demand.
import { setTimeout as sleep } from "node:timers/promises";
import { local } from "./host.js";
import { answerDns, listen } from "./servers.js";
import { readSocksAddress, socksAddress } from "./socks.js";
import { startRelay } from "./socks-udp.js";
import { Wire } from "./wire.js";

const PROBE_PORT = 53;
const UDP_ASSOCIATE = 3;

/**
 * Starts a mock upstream. Besides `on`, `host` and `port`, `script` may hold the following, and may be changed at any
 * time as `upstream.script`:
 *
 * - `user`, `password`: demand them. For SOCKS5, a `user` of `true` is any.
 * - `freeze`: accept connections and say nothing.
 * - `strict`: hang up on a SOCKS5 client that sends its request before the greeting is answered.
 * - `hold`: answer nothing until this many bytes of payload have come, as only a client that does not wait gets past.
 * - `pieces`: send replies a byte at a time.
 * - `delay`: milliseconds, or a promise, to wait before the reply.
 * - `refuse`: the SOCKS5 reply code or HTTP status to refuse with.
 * - `reply`: bytes to send in place of the usual "connected".
 * - `silent`: say "connected" and nothing more.
 * - `serve(wire, request)`: play the destination. `connectTo`: go there, whatever was asked for.
 * - `udp`: serve UDP ASSOCIATE, which is otherwise "not supported". `true`, or the options of `startRelay` and a
 *   promise to `delay` the reply for.
 * - `each(request)`: returns any of the entries from `delay` on, for this request alone.
 * - `probe`: those same entries for probes, which are requests for port 53 and are otherwise answered at once.
 *
 * `upstream.requests` and `upstream.probes` list `{ host, port, user, head, from, early, wire }`, where `early` is the
 * payload that came before the reply. `upstream.associations` lists those for UDP, with what `startRelay` gives.
 * `upstream.section(tag, ...lines)` is its entry for an upstream list.
 */
async function startUpstream(owner, protocol, dialect, script) {
  const upstream = { protocol, script, requests: [], probes: [], associations: [] };
  const accept = (socket) => converse(upstream, dialect, new Wire(socket)).catch(() => socket.destroy());
  const section = (tag, ...lines) =>
    [`[${tag}]`, `address = ${upstream.address}`, `protocol = ${protocol}`, ...lines, ""].join("\n");
  return Object.assign(upstream, await listen(owner, accept, script), { section });
}

export const startSocksUpstream = (owner, script = {}) => startUpstream(owner, "socks5", socks5, script);
export const startHttpUpstream = (owner, script = {}) => startUpstream(owner, "http", httpConnect, script);

async function converse(upstream, dialect, wire) {
  const held = [];
  const say = (bytes) => (upstream.script.pieces ? wire.dribble(Buffer.from(bytes)) : wire.write(bytes));
  if (upstream.script.freeze) return;
  const asked = await dialect.readRequest(
    wire,
    upstream.script,
    upstream.script.hold ? (bytes) => held.push(bytes) : say,
  );
  if (!asked) return wire.end();

  const request = { ...asked, from: wire.socket.remoteAddress, wire };
  if (request.command === UDP_ASSOCIATE) return associate(upstream, request, say);
  const isProbe = request.port === PROBE_PORT;
  const { script } = upstream;
  (isProbe ? upstream.probes : upstream.requests).push(request);
  if (script.freeze) return;
  const plan = isProbe ? { serve: answerDns, ...script.probe } : { ...script, ...script.each?.(request) };
  while (wire.pending.length < (plan.hold ?? 0) && !wire.ending) await sleep(2);
  if (plan.delay) await (typeof plan.delay === "number" ? sleep(plan.delay) : plan.delay);
  request.early = wire.pending;
  for (const bytes of held) await say(bytes);

  let refusal = plan.refuse;
  let far;
  if (!refusal && !plan.silent && !plan.serve) {
    const { host, port } = plan.connectTo ?? request;
    try {
      far = (await (script.on ?? local).openSocket({ host, port })).on("error", () => wire.reset());
    } catch (error) {
      refusal = dialect.refusalFor(error);
    }
  }
  await say(refusal ? dialect.refusal(refusal) : (plan.reply ?? dialect.connected));
  if (refusal) wire.end();
  else if (far) join(wire, far);
  else await plan.serve?.(wire, request);
}

async function associate({ script, host, associations }, request, say) {
  const relay = script.udp && (await startRelay(request.wire, { on: script.on, host, ...script.udp }));
  associations.push({ ...request, ...relay });
  await script.udp?.delay;
  await say(relay ? [5, 0, 0, ...socksAddress(relay.announced)] : socksReply(7));
  if (!relay) request.wire.end();
}

function join(wire, far) {
  if (wire.socket.destroyed) return far.destroy();
  if (wire.ending) far.end(wire.pending);
  else wire.release().pipe(far);
  far.setNoDelay(true).pipe(wire.socket);
  wire.socket.on("close", (failed) => {
    if (failed && !far.writableEnded) far.resetAndDestroy();
    else far.destroySoon();
  });
}

const socksReply = (code) => Buffer.from([5, code, 0, ...socksAddress({ host: "0.0.0.0", port: 0 })]);

const socks5 = {
  connected: socksReply(0),
  refusal: socksReply,
  refusalFor: (error) => (error.code === "ECONNREFUSED" ? 5 : 4),
  async readRequest(wire, script, say) {
    const counted = async () => wire.read((await wire.read(1))[0]);
    await wire.read(1);
    const method = script.user === undefined ? 0 : 2;
    const methods = [...(await counted())];
    const offered = methods.includes(method);
    if (script.strict && wire.pending.length > 0) return undefined;
    await say([5, offered ? method : 255]);
    if (!offered) return undefined;
    let user;
    if (method === 2) {
      await wire.read(1);
      user = String(await counted());
      const right = String(await counted()) === script.password && (script.user === true || user === script.user);
      await say([1, right ? 0 : 1]);
      if (!right) return undefined;
    }
    const [, command] = await wire.read(3);
    return { ...(await readSocksAddress(wire)), user, command, methods };
  },
};

const httpReply = (status) => `HTTP/1.1 ${status} No\r\nContent-Length: 0\r\n\r\n`;

const httpConnect = {
  connected: "HTTP/1.1 200 Connection established\r\n\r\n",
  refusal: httpReply,
  refusalFor: () => 502,
  async readRequest(wire, script, say) {
    const head = await wire.readUntil("\r\n\r\n");
    const [, host, port] = /^CONNECT \[?(\S*?)\]?:(\d+) HTTP\/1\.[01]\r\n/.exec(head);
    const credentials = String(Buffer.from(/^proxy-authorization: Basic (\S+)/im.exec(head)?.[1] ?? "", "base64"));
    if (script.user === undefined || credentials === `${script.user}:${script.password}`) {
      return { host, port: Number(port), user: script.user, head };
    }
    await say(httpReply(407));
    return undefined;
  },
};
