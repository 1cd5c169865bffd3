// wg-quick's file.
import { type Destination, parseDestination, parseHost } from "../../net/address.js";
import { Ip, Prefix } from "../../net/ip.js";
import type { SettingsFile } from "../protocol.js";
import { type Address, address, base64Key, Keys, number, type Reporter, type Section } from "./keys.js";

export const DEFAULT_MTU = 1420;
const LEAST_IPV6_MTU = 1280;
const SCRIPTS = { preup: "PreUp", postup: "PostUp", predown: "PreDown", postdown: "PostDown" } as const;
const INTERFACE_KEYS = ["PrivateKey", "Address", "DNS", "MTU", "ListenPort", "FwMark"] as const;
const PEER_KEYS = ["PublicKey", "PresharedKey", "AllowedIPs", "Endpoint", "PersistentKeepalive"] as const;
/** They concern the host's routes and the file itself, and Turnout changes neither. */
const NEEDLESS = ["table", "saveconfig"];

export interface Peer {
  readonly publicKey: string;
  readonly presharedKey: string | undefined;
  readonly allowed: readonly Prefix[];
  readonly endpoint: Destination | undefined;
  /** 0 for none. */
  readonly keepAliveSeconds: number;
}

/** All that the interface itself is made from. Numbers are 0 where the file gives none. */
export interface Device {
  readonly privateKey: string;
  readonly addresses: readonly Address[];
  readonly mtu: number;
  readonly listenPort: number;
  readonly mark: number;
  readonly peers: readonly Peer[];
}

export interface WireGuardFile {
  readonly device: Device;
  readonly nameServers: readonly Ip[];
  readonly search: readonly string[];
}

export function readWireGuardFile(file: SettingsFile, role: "upstream" | "listener", report: Reporter): WireGuardFile {
  // Nothing here can hold a "#", so every value may end in a comment.
  const sections = file.sections(() => false);
  const named = (name: string): Section[] => sections.filter((section) => section.name?.toLowerCase() === name);
  const [interfaces, peers] = [named("interface"), named("peer")];
  const stray = sections.find((section) => !interfaces.includes(section) && !peers.includes(section));
  if (stray) report.fail(stray.line, 'expected the heading "[Interface]" or "[Peer]"');
  const { line } = interfaces[0] ?? report.fail(1, 'there is no "[Interface]"; check that this is a wg-quick file');
  const listens = role === "listener";
  if (peers.length === 0) {
    if (!listens) report.fail(line, 'there is no "[Peer]"; check that the file is complete');
    // Removing the last peer has to shut it out, and so cannot be an error.
    report.warn(line, 'there is no "[Peer]", so nobody can connect; "turnout wg-pair --add" adds one');
  }

  const entries = interfaces.flatMap((section) => section.entries);
  for (const entry of entries) {
    const script = Object.entries(SCRIPTS).find(([key]) => key === entry.key)?.[1];
    if (script) report.warn(entry.line, `${script} is never run; the tunnel needs no route or rule on this host`);
  }
  const settings = entries.filter(({ key }) => !Object.hasOwn(SCRIPTS, key) && !NEEDLESS.includes(key));
  const keys = new Keys({ name: "[Interface]", line, entries: settings }, INTERFACE_KEYS, report);
  const privateKey = keys.last("PrivateKey", base64Key) ?? keys.missing("PrivateKey");
  const addresses = keys.all("Address", address);
  if (addresses.length === 0) keys.missing("Address");
  const hasIpv6 = addresses.some(({ ip }) => ip.family === 6);
  const dns = keys.all("DNS", { expected: "addresses of name servers, or search domains", parse: parseDnsItem }).flat();
  return {
    device: {
      privateKey,
      addresses,
      mtu: keys.last("MTU", number(hasIpv6 || listens ? LEAST_IPV6_MTU : 576, 65535)) ?? DEFAULT_MTU,
      listenPort: keys.last("ListenPort", number(0, 65535)) ?? 0,
      mark: keys.last("FwMark", number(0, 0xffffffff)) ?? 0,
      peers: (listens ? checkCallers : checkServers)(readPeers(peers, report), peers, report),
    },
    nameServers: dns.filter((item) => item instanceof Ip),
    search: dns.filter((item) => typeof item === "string").map((domain) => domain.toLowerCase().replace(/\.$/, "")),
  };
}

/** "~domain" tells systemd-resolved which names to send here, and a tunnel resolves all of its own anyway. */
function parseDnsItem(text: string): Ip | string | [] | undefined {
  return text.startsWith("~") ? [] : parseHost(text);
}

function readPeers(sections: readonly Section[], report: Reporter): Peer[] {
  const lines = new Map<string, number>();
  return sections.map((section): Peer => {
    const keys = new Keys({ ...section, name: "[Peer]" }, PEER_KEYS, report);
    const publicKey = keys.last("PublicKey", base64Key) ?? keys.missing("PublicKey");
    const earlier = lines.get(publicKey);
    if (earlier) report.fail(section.line, `this peer has the PublicKey of the one on line ${earlier}; join the two`);
    lines.set(publicKey, section.line);
    return {
      publicKey,
      presharedKey: keys.last("PresharedKey", base64Key),
      allowed: keys.all("AllowedIPs", { expected: "networks such as 0.0.0.0/0 or ::/0", parse: Prefix.parse }),
      endpoint: keys.last("Endpoint", { expected: "HOST:PORT or [IPV6]:PORT", parse: parseDestination }),
      keepAliveSeconds: keys.last("PersistentKeepalive", number(0, 65535)) ?? 0,
    };
  });
}

function checkCallers(peers: Peer[], sections: readonly Section[], report: Reporter): Peer[] {
  const owners = new Map<string, number>();
  for (const [index, { allowed, endpoint }] of peers.entries()) {
    const line = sections[index]?.line ?? 1;
    if (allowed.length === 0) report.fail(line, "this peer has no AllowedIPs; give it the Address of its own file");
    if (endpoint && allowed.some(({ length }) => length === 0)) {
      report.fail(line, "this peer is a server, so the file is a client's; name the gateway's file");
    }
    if (endpoint) report.warn(line, "Endpoint is not used, because a listener waits for its peers to call; remove it");
    // The engine would give it to the later one, without a word.
    for (const network of allowed.map(String)) {
      const owner = owners.get(network) ?? line;
      if (owner !== line) report.fail(line, `the peer on line ${owner} has ${network} too; give each its own`);
      owners.set(network, line);
    }
  }
  return peers;
}

function checkServers(peers: Peer[], sections: readonly Section[], report: Reporter): Peer[] {
  const line = sections[0]?.line ?? 1;
  if (peers.every(({ allowed }) => allowed.length === 0)) {
    report.fail(line, 'no peer has AllowedIPs, so nothing can be carried; add "AllowedIPs = 0.0.0.0/0, ::/0"');
  }
  if (peers.every(({ endpoint }) => !endpoint)) {
    report.warn(line, "no peer has an Endpoint, so nothing is carried until one of them calls this host");
  }
  return peers;
}
