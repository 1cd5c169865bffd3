// Both ends of omnip's schemes, as the tests set them up.
import { formatAddress, freePort, local } from "./host.js";
import { startTurnout } from "./turnout.js";

export const OMNIP_PASSWORD = "s3cret-word";

/** The keys of an upstream that uses the listener at `address`, whose certificate is `cert`. */
export const omnipLines = (scheme, { address, cert }, password = OMNIP_PASSWORD) => [
  `url = ${scheme}+quic://:${password}@${address}`,
  `tls ca = ${cert}`,
];

/** A listener's `url`, and where it is. `identity` should be for localhost, and `more` goes on from its query. */
export function omnipListener(scheme, identity, { on = local, more = "", login = `:${OMNIP_PASSWORD}@` } = {}) {
  const at = { host: on.ip4, port: freePort() };
  const address = formatAddress(at.host, at.port);
  const url = `${scheme}+quic://${login}${address}?cert=${identity.cert}&key=${identity.key}${more}`;
  return { ...at, ...identity, address, url };
}

export function startOmnipExit(owner, listeners, flags = [], on = local) {
  const listen = listeners.flatMap(({ url }) => ["--listen", url]);
  return startTurnout(owner, [...listen, "--allow-direct", "--max-wait", 20, ...flags], { on, port: null });
}
