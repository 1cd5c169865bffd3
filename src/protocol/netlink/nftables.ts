// One chain of nftables rules, as `nft` would send it. Its numbers are big-endian, and linux/netfilter/nf_tables.h
// names those that stand bare here: they are the attributes of the message or expression that each function makes.
import type { Prefix } from "../../net/ip.js";
import { APPEND, attribute, bytesOf, CREATE, DUMP, FAMILY, nested, request, text } from "./message.js";

export const NETLINK_NETFILTER = 12;

const NFTABLES = 10;
const MESSAGE = { begin: 16, end: 17, table: NFTABLES << 8, chain: (NFTABLES << 8) | 3, rule: (NFTABLES << 8) | 6 };
const DELETE_RULES = (NFTABLES << 8) | 8;
const GET = { table: (NFTABLES << 8) | 1, rule: (NFTABLES << 8) | 7, generation: (NFTABLES << 8) | 16 };
const BOTH_FAMILIES = 1;
const DESTINATION_OFFSET = { 4: 16, 6: 24 } as const;
const META = { family: 15, protocol: 16 } as const;
const HEADER = { network: 1, transport: 2 } as const;
const RELATION = { equal: 0, atMost: 3, atLeast: 5 } as const;
const REGISTER = { verdict: 0, scratch: 1 } as const;
const PREROUTING = 0;
const MANGLE_PRIORITY = -150;

/** Conditions and then actions. */
export type Rule = readonly Buffer[];

function number(type: number, value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32BE(value);
  return attribute(type, bytes);
}

const portBytes = (port: number): Buffer => Buffer.of(port >> 8, port & 0xff);
const expression = (name: string, ...data: Buffer[]): Buffer => nested(1, attribute(1, text(name)), nested(2, ...data));
const loadMeta = (key: number): Buffer => expression("meta", number(1, REGISTER.scratch), number(2, key));
const loadBytes = (header: number, offset: number, length: number): Buffer =>
  expression("payload", number(1, REGISTER.scratch), number(2, header), number(3, offset), number(4, length));
const compare = (value: Buffer, relation: number = RELATION.equal): Buffer =>
  expression("cmp", number(1, REGISTER.scratch), number(2, relation), nested(3, attribute(1, value)));
const store = (register: number, data: Buffer): Buffer => expression("immediate", number(1, register), nested(2, data));
const verdict = (code: number): Buffer => store(REGISTER.verdict, nested(2, number(1, code)));

export const DROP: Buffer = verdict(0);
export const ACCEPT: Buffer = verdict(1);

export function toNetwork({ network, length }: Prefix): Rule {
  const first = bytesOf(network);
  const last = Buffer.from(first.map((byte, at) => byte | (0xff >> Math.min(8, Math.max(0, length - 8 * at)))));
  return [
    ...[loadMeta(META.family), compare(Buffer.of(FAMILY[network.family]))],
    loadBytes(HEADER.network, DESTINATION_OFFSET[network.family], first.length),
    ...[compare(first, RELATION.atLeast), compare(last, RELATION.atMost)],
  ];
}

export function toPort(port: number): Rule {
  return [loadBytes(HEADER.transport, 2, 2), compare(portBytes(port))];
}

export function isIcmp(protocol: number, type: number): Rule {
  return [
    loadMeta(META.protocol),
    compare(Buffer.of(protocol)),
    loadBytes(HEADER.transport, 0, 1),
    compare(Buffer.of(type)),
  ];
}

/** Ends the rule for anything but TCP and UDP, and while nothing listens there. */
export function tproxyTo(port: number): Rule {
  return [
    store(REGISTER.scratch, attribute(1, portBytes(port))),
    expression("tproxy", number(1, 0), number(3, REGISTER.scratch)),
  ];
}

/** A table `inet turnout` with `rules` at the prerouting hook, in place of any that it had. It takes effect as a whole. */
export function preroutingTable(rules: readonly Rule[]): Buffer {
  const [table, chain] = [attribute(1, text("turnout")), text("prerouting")];
  const head = Buffer.of(BOTH_FAMILIES, 0, 0, 0);
  const batch = Buffer.of(0, 0, 0, NFTABLES);
  const hook = nested(4, number(1, PREROUTING), number(2, MANGLE_PRIORITY));
  return Buffer.concat([
    request(MESSAGE.begin, 0, batch),
    request(MESSAGE.table, CREATE, head, table),
    request(MESSAGE.chain, CREATE, head, table, attribute(3, chain), hook, attribute(7, text("filter"))),
    request(DELETE_RULES, 0, head, table, attribute(2, chain)),
    ...rules.map((rule) =>
      request(MESSAGE.rule, CREATE | APPEND, head, table, attribute(2, chain), nested(4, ...rule)),
    ),
    request(MESSAGE.end, 0, batch),
  ]);
}

/** The kernel counts every change to the firewall. */
export function getGeneration(): Buffer {
  return request(GET.generation, 0, Buffer.alloc(4));
}

export function getTable(table: string): Buffer {
  return request(GET.table, 0, Buffer.of(BOTH_FAMILIES, 0, 0, 0), attribute(1, text(table)));
}

export function listChain(table: string, chain: string): Buffer {
  const names = [attribute(1, text(table)), attribute(2, text(chain))];
  return request(GET.rule, DUMP, Buffer.of(BOTH_FAMILIES, 0, 0, 0), ...names);
}
