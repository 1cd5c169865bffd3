// A `direct` upstream that is tied to one of this host's links.
import { type Egress, openUdp } from "../net/egress.js";
import { SystemFailure } from "../net/errno.js";
import { Failure } from "../net/failure.js";
import { Ip } from "../net/ip.js";
import { isHostOnly } from "../net/locality.js";
import { keepToOwnRoute } from "./direct-route.js";
import { type Link, LinkDialer, resolversOn } from "./link.js";
import type { Blueprint, Fields } from "./protocol.js";
import type { Dialer, Host } from "./upstream.js";

const LONGEST_INTERFACE_NAME = 15;

interface LinkBlueprint extends Omit<Blueprint, "create"> {
  dialerOn(host: Host): Dialer;
  /** The link's own fault, if it has one now. */
  faultOf(failure: Failure): Failure | undefined;
}

export function readLink(fields: Fields): LinkBlueprint {
  const device = readInterface(fields);
  const sources = readSources(fields);
  const mark = fields.integer("mark", 1, 0xffffffff);
  const isByRule = !device && (mark !== undefined || sources.length > 0);
  const families = sources.length > 0 ? sources.map(({ family }) => family) : ([4, 6] as const);
  const carries = (ip: Ip): boolean => families.includes(ip.family);
  const nameServers = readAddresses(fields, "dns");
  if (!nameServers.every(carries)) fields.fail("dns", 'a server is of another family than "source"; remove it');
  const details = { interface: device ?? null, source: sources.map(String), mark: mark ?? null };
  return {
    address: "",
    details: { ...details, dns: nameServers.map(String) },
    credentials: JSON.stringify(details),
    mark,
    nameServers,
    serves({ original, host }) {
      const to = original ?? host;
      return typeof to === "string" || carries(to);
    },
    async verify() {
      if (mark) requirePrivilege("mark", { mark }, "CAP_NET_ADMIN");
      const tie = device ? "interface" : mark ? "mark" : "source";
      if (device || isByRule) requirePrivilege(tie, { mark: 0, device: "lo" }, "CAP_NET_RAW");
    },
    dialerOn(host) {
      const link: Link = {
        families,
        carries,
        refusal: 'is of another family than "source"',
        egress(to) {
          const egress = { mark: mark ?? host.mark, device, source: sources.find((ip) => ip.family === to.family) };
          return isByRule ? keepToOwnRoute(to, egress) : egress;
        },
      };
      return new LinkDialer(link, nameServers.length > 0 ? resolversOn(link, nameServers) : host);
    },
    faultOf: ({ reason }) => (reason === "refused" ? undefined : whatIsMissing(device, sources)),
  };
}

function readInterface(fields: Fields): string | undefined {
  const name = fields.text("interface");
  if (name === undefined) return undefined;
  if (/^[^\s/:\0]+$/.test(name) && Buffer.byteLength(name) <= LONGEST_INTERFACE_NAME) return name;
  return fields.fail("interface", 'expected the name of one interface, as "ip link" shows it');
}

function readSources(fields: Fields): Ip[] {
  const sources = readAddresses(fields, "source");
  if (sources.some(isHostOnly)) fields.fail("source", "expected an address that this host has on a link to others");
  if (new Set(sources.map(({ family }) => family)).size < sources.length) {
    fields.fail("source", "expected at most one IPv4 and one IPv6 address");
  }
  return sources;
}

function readAddresses(fields: Fields, key: string): Ip[] {
  const text = fields.text(key);
  if (text === undefined) return [];
  const items = text.match(/[^\s,]+/g) ?? [""];
  return items.map((item) => Ip.parse(item) ?? fields.fail(key, "expected IP addresses, parted by commas"));
}

function requirePrivilege(key: string, egress: Egress, capability: string): void {
  try {
    openUdp(4, egress).close();
  } catch (error) {
    if (!(error instanceof SystemFailure) || error.code !== "EPERM") return;
    const fix = `run as root, or add AmbientCapabilities=${capability} with "systemctl edit turnout"`;
    throw new Error(`"${key}" needs ${capability}; ${fix}`);
  }
}

function whatIsMissing(device: string | undefined, sources: readonly Ip[]): Failure | undefined {
  const running = runningInterfaces();
  if (!running) return undefined;
  const down = (what: string): Failure => new Failure("upstream", "network-unreachable", what);
  if (device && !running.has(device)) return down(`the interface ${device} is missing, down or without an address`);
  const present = [...running.values()].flat();
  // With one of two, the link still serves that family.
  if (sources.length === 0 || sources.some((source) => present.includes(String(source)))) return undefined;
  return down(`no interface that is up has the address ${sources.join(" or ")}`);
}

function runningInterfaces(): Map<string, string[]> | undefined {
  try {
    const interfaces = Object.entries(process.getBuiltinModule("node:os").networkInterfaces());
    return new Map(interfaces.map(([name, all = []]) => [name, all.map(({ address }) => String(Ip.parse(address)))]));
  } catch {
    // Asking takes a descriptor, and there may be none.
    return undefined;
  }
}
