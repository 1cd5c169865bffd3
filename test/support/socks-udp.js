// SOCKS5's UDP for tests, in both roles. It shares no code with the product.
import ipaddr from "ipaddr.js";
import { local } from "./host.js";
import { readSocksAddress, socksAddress } from "./socks.js";
import { openUdp } from "./udp.js";

export const wrapDatagram = (peer, payload, fragment = 0) =>
  Buffer.concat([Buffer.from([0, 0, fragment]), socksAddress(peer), Buffer.from(payload)]);

/** Gives `{ host, port, payload, text }`. */
export function unwrapDatagram(bytes) {
  const [start, end] = { 1: [4, 8], 3: [5, 5 + bytes[4]], 4: [4, 20] }[bytes[3]];
  const address = bytes.subarray(start, end);
  const host = bytes[3] === 3 ? String(address) : ipaddr.fromByteArray([...address]).toString();
  const payload = bytes.subarray(end + 2);
  return { host, port: bytes.readUInt16BE(end), payload, text: String(payload) };
}

/**
 * The relay of one association, on `host` for as long as `wire` lasts. `announce` is the address to name in place of
 * `host`, and `names` maps names to addresses. With `serve(datagram, reply)` it plays the destinations: `reply(bytes)`
 * sends exactly those. The result has `announced`, and the `datagrams` that the client has sent.
 */
export async function startRelay(wire, { on = local, host, announce = host, names = {}, serve }) {
  const [inside, outside] = await Promise.all([
    on.openDatagrams({ type: host.includes(":") ? "udp6" : "udp4", address: host, port: 0 }),
    on.openDatagrams({ type: "udp6", address: "::", port: 0 }),
  ]);
  const release = () => [inside, outside].map((socket) => socket.close());
  if (wire.socket.destroyed) setImmediate(release);
  else wire.socket.on("end", () => wire.close()).on("close", release);
  const datagrams = [];
  let reply;
  inside.on("message", (bytes, client) => {
    const datagram = unwrapDatagram(bytes);
    datagrams.push(datagram);
    reply = (answer) => inside.send(answer, client.port, client.address, () => {});
    const to = names[datagram.host] ?? datagram.host;
    if (serve) serve(datagram, reply);
    else if (ipaddr.isValid(to)) {
      outside.send(datagram.payload, datagram.port, to.includes(":") ? to : `::ffff:${to}`, () => {});
    }
  });
  outside.on("message", (payload, { address, port }) => {
    reply?.(wrapDatagram({ host: ipaddr.process(address).toString(), port }, payload));
  });
  return { announced: { host: announce, port: inside.address().port }, datagrams };
}

/**
 * Asks `proxy` for an association, announcing what `announce(socket)` gives. The result sends and receives like the
 * `socket` of `openUdp` that it has, and also has the `wire` and the `relay`'s address. Rejects with the reply as `code`.
 */
export async function socksAssociate(owner, proxy, { from = local, login, announce } = {}) {
  const wire = await from.connect(owner, proxy);
  const socket = await openUdp(owner, { on: from, host: wire.socket.localAddress });
  await wire.write([5, 1, login ? 2 : 0]);
  await wire.read(2);
  if (login) {
    await wire.write([1, ...login.flatMap((word) => [word.length, ...Buffer.from(word)])]);
    await wire.read(2);
  }
  await wire.write([5, 3, 0, ...socksAddress(announce?.(socket) ?? { host: "0.0.0.0", port: 0 })]);
  const [, code] = await wire.read(3);
  const relay = await readSocksAddress(wire);
  if (code !== 0) throw Object.assign(new Error(`SOCKS5 reply ${code}`), { code });
  return {
    ...{ wire, socket, relay },
    send: (payload, to) => socket.send(wrapDatagram(to, payload), relay),
    next: async () => unwrapDatagram((await socket.next()).payload),
    ask: async (payload, to) => unwrapDatagram((await socket.ask(wrapDatagram(to, payload), relay)).payload),
    insist: async (payload, to) => unwrapDatagram((await socket.insist(wrapDatagram(to, payload), relay)).payload),
  };
}
