// The matches of iptables, worked out for a packet. Undefined always means "not understood".
import { Ip, Prefix } from "../../net/ip.js";
import { isBetween, type Packet } from "./model.js";

type Match = (packet: Packet, value: string, second: string) => boolean | undefined;

const exact =
  (match: Match): Match =>
  (packet, ...values) =>
    packet.isVague ? undefined : match(packet, ...values);
const always: Match = () => true;
const port = exact((packet, list) => isListed(packet.port, list));
const sourcePort = exact((packet, list) => isListed(packet.sourcePort, list));
const state: Match = ({ state, diversion }, list) =>
  list.split(",").some((word) => word === state.toUpperCase() || (word === "DNAT" && diversion?.kind === "redirect"));

/** By option, with its module in front where several have it. */
const MATCHES: Readonly<Record<string, Match>> = {
  "-p": ({ network }, name) => [network, "all", network === "tcp" ? "6" : "17"].includes(name),
  "-s": exact(({ source }, network) => Prefix.parse(network)?.contains(source)),
  "-d": exact(({ destination }, network) => Prefix.parse(network)?.contains(destination)),
  "-i": ({ inDevice }, name) => isNamed(inDevice, name),
  "-o": ({ outDevice }, name) => isNamed(outDevice, name),
  "-f": () => false,
  "--dport": port,
  "--dports": port,
  "--sport": sourcePort,
  "--sports": sourcePort,
  "--ports": exact((packet, list) => isListed(packet.port, list) || isListed(packet.sourcePort, list)),
  "--src-range": exact(({ source }, range) => isInRange(source, range)),
  "--dst-range": exact(({ destination }, range) => isInRange(destination, range)),
  "--tcp-flags": ({ state }, mask, wanted) => {
    const set = (state === "established" ? ["SYN", "ACK"] : ["SYN"]).filter((flag) => mask.includes(flag));
    return (set.join() || "NONE") === wanted;
  },
  "--state": state,
  "--ctstate": state,
  "--ctdir": ({ state }, direction) => (direction === "REPLY") === (state === "established"),
  "mark --mark": ({ mark }, value) => hasMark(mark, value),
  "connmark --mark": ({ connectionMark }, value) => hasMark(connectionMark, value),
  "--uid-owner": exact(({ user }, range) => (user === undefined ? undefined : isListed(user, range))),
  "--gid-owner": exact(({ group }, range) => (group === undefined ? undefined : isListed(group, range))),
  "--src-type": (packet, types) => types.includes(packet.isOwnAddress(packet.source) ? "LOCAL" : "UNICAST"),
  "--dst-type": (packet, types) => types.includes(packet.isOwnAddress(packet.destination) ? "LOCAL" : "UNICAST"),
  "--pkt-type": (_, type) => type === "unicast",
  "--rt-type": () => false,
  "--comment": always,
  // One packet is within any rate.
  "--limit": always,
  "--limit-burst": always,
  // A first packet has a socket once TPROXY has given it one, or if a listener is bound to its very address.
  "socket -m": ({ diversion, destination, isOwnAddress }) =>
    diversion?.kind === "tproxy" || (isOwnAddress(destination) && undefined),
  "socket --transparent": ({ diversion }) => diversion?.kind === "tproxy",
  "rpfilter -m": always,
  "rpfilter --loose": always,
  "rpfilter --invert": () => false,
};

/** The option `-m` stands for the module itself. */
export function matchOf(
  module: string,
  option: string,
  values: readonly string[],
): (packet: Packet) => boolean | undefined {
  const match = MATCHES[`${module} ${option}`] ?? MATCHES[option];
  const [value = "", second = ""] = values;
  if (match) return (packet) => match(packet, value, second);
  // Other modules match by their options, so one that is not known is caught there.
  return () => option === "-m" || undefined;
}

/** Reads `VALUE` or `VALUE/MASK`. */
export function valueAndMask(text: string): [value: number, mask: number] {
  const [value, mask = "0xffffffff"] = text.split("/");
  return [Number(value), Number(mask)];
}

function hasMark(mark: number, text: string): boolean {
  const [value, mask] = valueAndMask(text);
  return (mark & mask) >>> 0 === value;
}

function isNamed(device: string, name: string): boolean {
  return name.endsWith("+") ? device.startsWith(name.slice(0, -1)) : device === name;
}

function isListed(number: number, list: string): boolean {
  return list.split(",").some((range) => {
    const [first, last = first] = range.split(/[:-]/);
    return Number(first) <= number && number <= Number(last);
  });
}

function isInRange(ip: Ip, range: string): boolean | undefined {
  const [first, last] = range.split("-").map((text) => Ip.parse(text));
  return first && last && isBetween(ip, first, last);
}
