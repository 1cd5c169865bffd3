// The expressions of `nft -j`, worked out for a packet. Undefined always means "not understood".
import { Ip, Prefix } from "../../net/ip.js";
import { anyOf, isBetween, not, type Packet } from "./model.js";

/** The packet has no such field, so the rule does not match, whatever the operator. */
const ABSENT: unique symbol = Symbol("absent");
type Value = number | string | boolean | Ip | Set<string> | typeof ABSENT | undefined | Value[];
/** Gives the elements of a named set or map. */
export type Sets = (name: string) => unknown[] | undefined;

const PROTOCOL_NUMBERS: Readonly<Record<string, number>> = { tcp: 6, udp: 17 };
const OTHER_PROTOCOLS = /^(icmp|icmpv6|igmp|esp|ah|sctp|dccp|udplite|comp|gre)$/;

export function fieldsOf(json: unknown): Record<string, unknown> {
  return typeof json === "object" && json !== null ? (json as Record<string, unknown>) : {};
}

export const listOf = (json: unknown): unknown[] => (Array.isArray(json) ? json : [json]);

export function evaluate(json: unknown, packet: Packet): Value {
  if (typeof json === "number") return json;
  const [kind, body] = Object.entries(fieldsOf(json))[0] ?? [];
  const { key, protocol, field, dir } = fieldsOf(body);
  if (kind === "meta") return meta(key, packet);
  if (kind === "payload") return payload(String(protocol), field, packet);
  if (kind === "ct") return dir === undefined ? connection(key, packet) : undefined;
  if (kind === "fib") return fib(fieldsOf(body), packet);
  if (kind === "concat") return listOf(body).map((part) => evaluate(part, packet));
  if (kind === "exthdr") return field === undefined ? false : ABSENT;
  // A first packet has a socket only once TPROXY has given it one.
  if (kind === "socket" && key === "transparent") return packet.diversion?.kind === "tproxy" ? 1 : ABSENT;
  return kind === "&" || kind === "|" || kind === "^" ? bitwise(kind, listOf(body), packet) : undefined;
}

function meta(key: unknown, packet: Packet): Value {
  const { inDevice, outDevice, isVague } = packet;
  const family = packet.source.family;
  const known: Record<string, Value> = {
    mark: packet.mark,
    l4proto: packet.network,
    nfproto: `ipv${family}`,
    protocol: family === 4 ? "ip" : "ip6",
    iif: inDevice,
    iifname: inDevice,
    oif: outDevice,
    oifname: outDevice,
    iiftype: inDevice === "lo" ? "loopback" : undefined,
    pkttype: "host",
    skuid: isVague ? undefined : packet.user,
    skgid: isVague ? undefined : packet.group,
  };
  return known[String(key)];
}

function payload(protocol: string, field: unknown, packet: Packet): Value {
  const exact = (value: Value) => (packet.isVague ? undefined : value);
  if (protocol === "ip" || protocol === "ip6") {
    if ((protocol === "ip") !== (packet.source.family === 4)) return ABSENT;
    if (field === "protocol" || field === "nexthdr") return packet.network;
    return field === "saddr" ? exact(packet.source) : field === "daddr" ? exact(packet.destination) : undefined;
  }
  if (protocol !== "th" && protocol !== packet.network) {
    return protocol in PROTOCOL_NUMBERS || OTHER_PROTOCOLS.test(protocol) ? ABSENT : undefined;
  }
  if (field === "flags") return new Set(packet.state === "established" ? ["syn", "ack"] : ["syn"]);
  return field === "sport" ? exact(packet.sourcePort) : field === "dport" ? exact(packet.port) : undefined;
}

function connection(key: unknown, { state, connectionMark, diversion }: Packet): Value {
  if (key === "state") return new Set([state]);
  if (key === "status") return new Set(diversion?.kind === "redirect" ? ["dnat"] : []);
  if (key === "direction") return state === "established" ? "reply" : "original";
  return key === "mark" ? connectionMark : undefined;
}

function fib({ result, flags }: Record<string, unknown>, packet: Packet): Value {
  const has = (flag: string) => listOf(flags).includes(flag);
  if (result === "type")
    return packet.isOwnAddress(has("saddr") ? packet.source : packet.destination) ? "local" : "unicast";
  // The imagined sender is on the link that it comes in on, so there is a way back unless a mark leads elsewhere.
  return has("saddr") && !(has("mark") && packet.mark !== 0) ? true : undefined;
}

function bitwise(operator: string, [first, ...others]: unknown[], packet: Packet): Value {
  const left = evaluate(first, packet);
  if (left === ABSENT) return left;
  if (left instanceof Set)
    return operator === "&" ? new Set(flagsOf(others).filter((flag) => left.has(flag))) : undefined;
  return others.reduce<Value>((sum, other) => {
    const right = evaluate(other, packet);
    if (typeof sum !== "number" || typeof right !== "number") return undefined;
    return (operator === "&" ? sum & right : operator === "|" ? sum | right : sum ^ right) >>> 0;
  }, left);
}

function flagsOf(json: unknown): string[] {
  if (json === 0) return [];
  return typeof json === "object"
    ? listOf(fieldsOf(json)["|"] ?? (Array.isArray(json) ? json : "?")).flatMap(flagsOf)
    : [String(json)];
}

export function compare(operator: unknown, value: Value, right: unknown, sets: Sets): boolean | undefined {
  if (listOf(value).includes(ABSENT)) return false;
  if (value instanceof Set && (operator === "in" || operator === "!")) {
    return flagsOf(right).some((flag) => value.has(flag)) === (operator === "in");
  }
  if (operator === "==" || operator === "in") return isIn(value, right, sets);
  if (operator === "!=") return not(isIn(value, right, sets));
  if (typeof value !== "number" || typeof right !== "number") return undefined;
  return { "<": value < right, ">": value > right, "<=": value <= right, ">=": value >= right }[String(operator)];
}

/** Of a named or a literal set or map. */
export function elementsOf(json: unknown, sets: Sets): unknown[] | undefined {
  if (typeof json === "string") return json.startsWith("@") ? sets(json.slice(1)) : undefined;
  const { set } = fieldsOf(json);
  return set === undefined ? undefined : listOf(set);
}

function isIn(value: Value, right: unknown, sets: Sets): boolean | undefined {
  if (value === undefined) return undefined;
  const { set, elem, concat, range, prefix } = fieldsOf(right);
  if (set !== undefined || (typeof right === "string" && right.startsWith("@"))) {
    const elements = elementsOf(right, sets);
    return elements && anyOf(elements.map((element) => isIn(value, element, sets)));
  }
  if (elem !== undefined) return isIn(value, fieldsOf(elem).val, sets);
  if (Array.isArray(value)) return not(anyOf(value.map((part, at) => not(isIn(part, listOf(concat)[at], sets)))));
  if (value instanceof Set) return String([...value].sort()) === String(flagsOf(right).sort());
  if (range !== undefined) return isInRange(value, listOf(range));
  if (value instanceof Ip) {
    const { addr, len } = fieldsOf(prefix);
    return Prefix.parse(prefix === undefined ? String(right) : `${addr}/${len}`)?.contains(value);
  }
  if (typeof value === "boolean")
    return typeof right === "boolean" || right === 0 ? value === Boolean(right) : undefined;
  if (typeof value !== "string") return typeof right === "number" ? value === right : undefined;
  if (typeof right === "number") return PROTOCOL_NUMBERS[value] === right;
  if (typeof right !== "string") return undefined;
  return right.endsWith("*") ? value.startsWith(right.slice(0, -1)) : value === right;
}

function isInRange(value: Value, [first, last]: unknown[]): boolean | undefined {
  if (typeof value === "number" && typeof first === "number" && typeof last === "number") {
    return first <= value && value <= last;
  }
  const [low, high] = [Ip.parse(String(first)), Ip.parse(String(last))];
  return value instanceof Ip && low && high ? isBetween(value, low, high) : undefined;
}
