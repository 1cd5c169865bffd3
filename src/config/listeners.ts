// --port and --listen, as one list of listeners.
import { mainPort } from "../intake/handshakes.js";
import type { ListenerFields, ListenerSpec, Scheme, SchemeRow, Users } from "../intake/listener.js";
import { SCHEMES } from "../intake/schemes.js";
import { type Endpoint, formatDestination, parsePort } from "../net/address.js";
import { Ip } from "../net/ip.js";
import type { UpstreamSpec } from "../upstream/protocol.js";
import { LONGEST_CREDENTIAL } from "./auth-file.js";
import { parseIni } from "./ini.js";
import type { Settings } from "./options.js";
import { SettingsError } from "./settings-error.js";
import { SETUP_PLACE } from "./setup-options.js";
import { readTextFile } from "./text-file.js";
import type { GivenUrl } from "./url.js";
import * as value from "./values.js";
import type { Warnings } from "./warnings.js";
import { oneOf, suggest } from "./wording.js";

const MAIN_PORT = { network: "tcp", access: "private", divertedBy: "redirect" } as const;

type Fail = (problem: string) => never;

/** Those of `--port`, then those of `--listen`. The first one names the gateway. Throws a `SettingsError`. */
export function listenPorts(settings: Settings): number[] {
  return [...new Set([...settings.port, ...settings.listen.map((url) => locate(url, settings).at.port)])];
}

export function tproxyAddresses(settings: Settings): Endpoint[] {
  return settings.listen
    .map((url) => locate(url, settings))
    .flatMap(({ row, at }) => (row.divertedBy === "tproxy" ? at : []));
}

/** Rejects with a `SettingsError`, which quotes nothing that could be part of a password. */
export async function loadListeners(
  settings: Settings,
  upstreams: readonly UpstreamSpec[],
  warnings: Warnings,
): Promise<ListenerSpec[]> {
  const specs: ListenerSpec[] = settings.port.map((port) => {
    const at = { host: settings.host, port };
    return {
      name: formatDestination(at),
      at,
      row: MAIN_PORT,
      scheme: mainPort,
      own: undefined,
      secrets: [],
      users: undefined,
    };
  });
  for (const url of settings.listen) {
    const { row, at } = locate(url, settings);
    const name = `${row.names[0]}://${formatDestination(at)}`;
    const fail: Fail = (problem) => {
      throw new SettingsError(`${url.place}: ${name}: ${problem}`);
    };
    const twin = specs.find((spec) => spec.row.network === row.network && isSame(spec.at, at));
    if (twin) fail(`${twin.name} has that address already; choose another port`);
    const users = usersOf(url, row, settings, fail);
    const scheme = await row.load();
    const secrets: string[] = [];
    const warn = (problem: string): void => warnings.add(`${url.place}: ${name}: ${problem}`);
    const keys = keysOf(url, row, secrets, warnings, fail);
    const own = await scheme.configure({ ...keys, at, mark: settings.mark, upstreams, warn, fail });
    const standsFor = url.place === SETUP_PLACE ? settings.port[0] : undefined;
    specs.push({ name, at, row, scheme, own, secrets, users, standsFor });
  }
  return [...specs, ...(await tunListeners(settings))];
}

/** A way in that takes no port of this host. */
export function portlessListener<Own>(name: string, own: Own, scheme: Pick<Scheme<Own>, "open">): ListenerSpec {
  const at = { host: new Ip(0, 0, 0, 0), port: 0 };
  return { name, at, row: { network: "tcp", access: "open" }, scheme, own, secrets: [], users: undefined };
}

async function tunListeners({
  tun,
  tunFd,
  closeFdOnDrop,
  mtu,
  tcpMss,
  ipv6Enabled,
}: Settings): Promise<ListenerSpec[]> {
  if (tun !== undefined && tunFd !== undefined)
    throw new SettingsError("--tun and --tun-fd exclude each other; keep one");
  const device = tun ?? tunFd;
  if (device === undefined) return [];
  const own = { device, closes: closeFdOnDrop ?? true, mtu, mss: tcpMss, ipv6: ipv6Enabled };
  return [portlessListener(tun ?? `--tun-fd ${tunFd}`, own, (await import("../intake/tun.js")).tun)];
}

/** Whether DNS queries by UDP can come in. They can by every way that takes no port. */
export function takesDns(listeners: readonly ListenerSpec[]): boolean {
  return listeners.some(({ at, row }) => at.port === 0 || row.capturesUdp || row.isNameServer);
}

function isSame(one: Endpoint, other: Endpoint): boolean {
  return one.port === other.port && one.host.equals(other.host);
}

function locate(url: GivenUrl, settings: Settings): { row: SchemeRow; at: Endpoint } {
  const fail: Fail = (problem) => {
    throw new SettingsError(`${url.place}: ${problem}`);
  };
  const known = SCHEMES.map(({ names }) => `${names[0]}://`);
  const row = SCHEMES.find(({ names }) => names.includes(url.scheme));
  if (!row)
    fail(`cannot listen for ${url.scheme}://; ${suggest(`${url.scheme}://`, known, `expected ${oneOf(known)}`)}`);
  const [, hostText = url.address, portText] = /^(\[.*\]|[^:]*):(\d+)$/.exec(url.address) ?? [];
  const host =
    hostText === "" ? (row.defaultHost ?? settings.host) : value.ip.parse(hostText, { directory: ".", warn() {} });
  const port = portText === undefined ? row.defaultPort : parsePort(portText);
  if (!host || port === undefined || url.path !== "" || url.fragment !== undefined) {
    fail(`expected IP:PORT, [IPV6]:PORT or :PORT after ${url.scheme}://, with an address of this host and no path`);
  }
  return { row, at: { host, port } };
}

function usersOf(
  url: GivenUrl,
  { access, isNameless }: SchemeRow,
  { authFile }: Settings,
  fail: Fail,
): Users | undefined {
  const { username, password } = url;
  if (username === undefined) {
    if (access !== "public" || authFile !== undefined) return undefined;
    fail(
      `anyone can connect to it, so it needs credentials; write ${isNameless ? "" : "user"}:password@ before the address, or add --auth-file`,
    );
  }
  if (access === "open") fail("its clients cannot log in; leave out the credentials, and narrow --allow instead");
  if (isNameless && (username || !password)) fail("expected :password@, with no name and a password that is not empty");
  if ((!username && !isNameless) || !password || username.includes(":")) {
    fail('expected user:password@, with neither of them empty and no ":" in the name');
  }
  if (Math.max(Buffer.byteLength(username), Buffer.byteLength(password)) > LONGEST_CREDENTIAL) {
    fail(`user name and password may have ${LONGEST_CREDENTIAL} bytes each; shorten them`);
  }
  return new Map([[username, password]]);
}

function keysOf(
  { query, directory }: GivenUrl,
  { keys }: SchemeRow,
  read: string[],
  warnings: Warnings,
  fail: Fail,
): Pick<ListenerFields, "text" | "file"> {
  const texts = new Map(query.map(([key, text]) => [key.toLowerCase(), text]));
  if ([...texts.keys()].some((key) => !keys.includes(key))) {
    fail(keys.length === 0 ? 'it takes nothing after a "?"' : `after the "?" it takes only ${keys.join(" and ")}`);
  }
  if (texts.size < query.length) fail("a key is given twice; keep one of them");
  return {
    text: (key) => texts.get(key),
    async file(key) {
      const text = texts.get(key);
      if (text === undefined) return undefined;
      const path = value.file.parse(text, { directory, warn() {} }) ?? fail(`expected ${key}=FILE`);
      read.push(path);
      const content = await readTextFile(path, `the listener's ${key}`);
      return { path, text: content, sections: (isSecret) => parseIni(content, path, warnings, isSecret) };
    },
  };
}
