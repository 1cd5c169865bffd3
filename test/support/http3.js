// Both ends of an HTTP/3 proxy, as the tests set them up.
import { makeCertificate } from "./certificate.js";
import { tempFile } from "./files.js";
import { formatAddress, freePort, local } from "./host.js";
import { startTurnout } from "./turnout.js";

export const EXIT = { name: "exit.test", login: "nina:secret" };

/** The keys of an upstream that uses the proxy at `address`, whose certificate is `cert`. */
export const h3Lines = ({ address, cert }, login = EXIT.login) => [
  `url = h3://${login}@${address}`,
  `tls name = ${EXIT.name}`,
  `tls ca = ${cert}`,
];

/** Turnout with one upstream, whose keys are `lines`. */
export function startEntry(owner, lines, flags = [], options = {}) {
  const list = tempFile(owner, "upstreams.ini", ["[exit]", ...lines, ""].join("\n"));
  return startTurnout(owner, ["--list", list, "--probe", 0, "--max-wait", 25, ...flags], options);
}

/** Turnout with an `h3://` listener, which may connect to the addresses of the tests. */
export async function startH3Exit(owner, { on = local, host = on.ip4, port = freePort(), identity, flags = [] } = {}) {
  const { cert, key } = identity ?? (await makeCertificate(owner, EXIT.name));
  const address = formatAddress(host, port);
  const listen = ["--listen", `h3://${EXIT.login}@${address}?cert=${cert}&key=${key}`];
  const allowed = ["127.0.0.0/8", "203.0.113.0/24"].flatMap((range) => ["--allow-dest", range]);
  const exit = await startTurnout(owner, [...listen, ...allowed, "--allow-direct", ...flags], { on, port: null });
  return Object.assign(exit, { host, port, address, cert, key });
}

/** The flags with which the quic-go peer reaches the proxy at `address`. */
export const towards = ({ address, cert }, more = {}) => ({ server: address, ca: cert, ...EXIT, ...more });
