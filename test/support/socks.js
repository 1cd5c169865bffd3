// SOCKS5 for tests. It shares no code with the product, so the two cannot share a mistake.
import net from "node:net";
import ipaddr from "ipaddr.js";
import { local } from "./host.js";

/** An address as requests and replies carry it. A Buffer is sent as a name, whatever it holds. */
export function socksAddress({ host, port }) {
  const family = typeof host === "string" ? net.isIP(host) : 0;
  const name = Buffer.from(host);
  const address = family ? [family === 4 ? 1 : 4, ...ipaddr.parse(host).toByteArray()] : [3, name.length, ...name];
  return Buffer.from([...address, port >> 8, port & 255]);
}

export async function readSocksAddress(wire) {
  const [type] = await wire.read(1);
  const bytes = await wire.read(type === 3 ? (await wire.read(1))[0] : type === 1 ? 4 : 16);
  const host = type === 3 ? bytes.toString("latin1") : ipaddr.fromByteArray([...bytes]).toString();
  return { host, port: (await wire.read(2)).readUInt16BE() };
}

export const socksRequest = (to) => Buffer.concat([Buffer.from([5, 1, 0]), socksAddress(to)]);

/** Asks, without a password, for a connection to `to`, and returns the reply code. `first` goes with the request. */
export async function socksHandshake(wire, to, first = "") {
  await wire.write([5, 1, 0]);
  const [, method] = await wire.read(2);
  if (method !== 0) throw new Error(`the SOCKS5 server chose method ${method}`);
  await wire.write(Buffer.concat([socksRequest(to), Buffer.from(first)]));
  const [, code] = await wire.read(3);
  await readSocksAddress(wire);
  return code;
}

/** A connection to `to` through `proxy`. Rejects, with the reply as `code`, if the proxy refuses. */
export async function socksConnect(owner, proxy, to, { from = local, first } = {}) {
  const wire = await from.connect(owner, proxy);
  const code = await socksHandshake(wire, to, first);
  if (code !== 0) throw Object.assign(new Error(`SOCKS5 reply ${code}`), { code });
  return wire;
}
