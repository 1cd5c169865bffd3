import { formatDestination, parseDestination, parseHost } from "../net/address.js";
import type { Protocol } from "../upstream/protocol.js";
import { PROTOCOLS } from "../upstream/protocols.js";
import { type Entry, normalKey } from "./ini.js";
import type { UrlParts } from "./url.js";

export function protocolNamed(name: string): Protocol | undefined {
  return PROTOCOLS.find(({ names }) => names.includes(name.toLowerCase()));
}

/** The keys that say what `url` does. `fail` gets a problem that quotes nothing from it. */
export function entriesOfUrl(url: UrlParts, line: number, fail: (problem: string) => never): Entry[] {
  const protocol = protocolNamed(url.scheme);
  const pairs: Array<readonly [string, string | undefined]> = [["protocol", url.scheme]];
  if (protocol) {
    const { defaultPort, login: [userKey, passwordKey] = [], pathKey } = protocol.url ?? {};
    const onlyPassword = passwordKey && !userKey ? `; write ${url.scheme}://:PASSWORD@HOST` : "";
    if (url.username || (url.username === "" && !onlyPassword)) {
      pairs.push([userKey ?? fail(`${url.scheme} takes no user name${onlyPassword}`), url.username]);
    }
    if (url.password !== undefined) pairs.push([passwordKey ?? fail(`${url.scheme} takes no password`), url.password]);
    if (pathKey) pairs.push([pathKey, url.address + url.path || undefined]);
    else if (url.path !== "") fail('a proxy\'s URL has no path; write a "/" in a user name as %2F');
    else if (url.address !== "") pairs.push(["address", addressOf(url.address, defaultPort, fail)]);
    pairs.push(...url.query.map(([key, value]) => [fullKey(normalKey(key), protocol), value] as const));
    if (/[?&][\w-]+=/.test(url.fragment ?? "")) fail('keys behind the "#" would be part of the tag; put "#TAG" last');
    pairs.push(["tag", url.fragment]);
  }
  return pairs.flatMap(([key, value]) => (value === undefined ? [] : { key, value, line }));
}

function addressOf(text: string, defaultPort: number | undefined, fail: (problem: string) => never): string {
  const address = parseDestination(text, defaultPort);
  if (address) return formatDestination(address);
  return fail(parseHost(text) ? "the URL needs a port" : "expected HOST:PORT or [IPV6]:PORT in the URL");
}

/** A key's first word may be left out, as in `pin` for `tls pin`. */
function fullKey(key: string, { keys }: Protocol): string {
  return Object.keys(keys).find((known) => known === key || known.slice(known.indexOf(" ") + 1) === key) ?? key;
}
