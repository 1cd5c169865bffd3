// The HTTP/3 peer in test/peers/quic-go. Options that are not named here are its flags.
import { existsSync } from "node:fs";
import { QUIC_GO } from "./build-peers.js";
import { formatAddress, freePort, local } from "./host.js";

export const needsQuicGo = existsSync(QUIC_GO) ? {} : { skip: "needs Go 1.26 or later, and a run of npm test" };

const command = (role, flags) => [
  ...[QUIC_GO, role],
  ...Object.entries(flags).flatMap(([name, value]) => (value === undefined ? [] : [`-${name}=${value}`])),
];

async function start(role, owner, { on = local, host = on.ip4, port = freePort(), wrapper = [], ...flags }) {
  const address = formatAddress(host, port);
  const program = on.start(owner, [...wrapper, ...command(role, { listen: address, ...flags })]);
  await program.waitForLog("listening");
  return Object.assign(program, { host, port, address });
}

/** An HTTP/3 proxy: `{ cert, key }`, and optionally `login`, `streams`, and `ca` to demand a client certificate. */
export const startQuicGoServer = (owner, options) => start("server", owner, options);

/** A SOCKS5 server that goes through the HTTP/3 proxy `{ server, name, ca, login }`. */
export const startQuicGoClient = (owner, options) => start("client", owner, options);

/** A UDP port that leads to `to` through the HTTP/3 proxy `{ server, name, ca, login }`. */
export const startQuicGoForwarder = (owner, options) => start("forward", owner, options);

/** Sends `{ method, url, headers, body }` to `{ server, name, ca, login }`, and gives `{ status, headers, body }`. */
export async function askQuicGo({ on = local, ...flags }, request) {
  return JSON.parse(await on.must(command("request", flags), { input: JSON.stringify(request) }));
}

/**
 * An HTTP/3 site with the certificate `{ cert, key }`. `/bytes/N` gives so many bytes, and any other path the request's
 * body. The header `X-Client` has the address that the request came from.
 */
export const startHttp3Origin = (owner, options) => start("origin", owner, options);

/** Gets `https://NAME/PATH` over HTTP/3 from `server`, which is `IP:PORT`, as a client on the host `on` would. */
export const fetchHttp3 = ({ on, server, name, ca }, path = "/bytes/100000") =>
  askQuicGo({ on, server, name, ca }, { method: "GET", url: `https://${name}${path}` });
