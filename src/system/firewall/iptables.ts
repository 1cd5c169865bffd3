// Reads what iptables-save prints.
import { parseDestination } from "../../net/address.js";
import { Ip } from "../../net/ip.js";
import { matchOf, valueAndMask } from "./iptables-matches.js";
import { type Chain, not, type Rule, type Statement, type Table, type Target } from "./model.js";

const PRIORITIES: Readonly<Record<string, number>> = { raw: -300, mangle: -150, nat: -100, filter: 0, security: 50 };
/** They neither stop a first packet nor change where it goes. */
const HARMLESS = /^(LOG|NFLOG|ULOG|TRACE|AUDIT|TCPMSS|TOS|DSCP|TTL|HL|CLASSIFY|CHECKSUM|SET|CT|FLOWOFFLOAD)$/;
const ACCEPT: Statement = () => ({ verdict: "accept" });

export function parseIptables(saved: string, tool: string, family: "ip" | "ip6"): Table[] {
  const tables: Table[] = [];
  for (const line of saved.split("\n")) {
    if (line.startsWith("*")) tables.push({ tool, family, name: line.slice(1), chains: new Map() });
    const table = tables.at(-1);
    const [, name, policy] = /^:(\S+) (\S+)/.exec(line) ?? [];
    if (name) table?.chains.set(name, chainOf(table, name, policy));
    const [, chainName = "", text = ""] = /^-A (\S+) ?(.*)/.exec(line) ?? [];
    const chain = table?.chains.get(chainName);
    chain?.rules.push(ruleOf(chain, text));
  }
  return tables;
}

/** A rule's arguments, as a shell would pass them. */
export function wordsOf(text: string): string[] {
  return tokensOf(text).map(unquoted);
}

const tokensOf = (text: string): string[] => text.match(/"(?:\\.|[^"\\])*"|\S+/g) ?? [];
const unquoted = (token: string) => (token.startsWith('"') ? token.slice(1, -1).replace(/\\(.)/g, "$1") : token);

function chainOf(table: Table, name: string, policy: string | undefined): Chain {
  if (policy === "-") return { table, name, rules: [] };
  const type = table.name === "nat" ? "nat" : table.name === "mangle" && name === "OUTPUT" ? "route" : "filter";
  const hook = { at: name.toLowerCase(), type, priority: PRIORITIES[table.name] ?? 0, drops: policy === "DROP" };
  return { table, name, hook, rules: [] };
}

interface Option {
  readonly name: string;
  readonly values: string[];
  readonly isNegated: boolean;
}

function optionsOf(text: string): Option[] {
  const options: Option[] = [];
  tokensOf(text).forEach((token, at, tokens) => {
    const isName = token.startsWith("-") && tokens[at - 1] !== "--comment";
    if (isName) options.push({ name: token, values: [], isNegated: tokens[at - 1] === "!" });
    else if (token !== "!") options.at(-1)?.values.push(unquoted(token));
  });
  return options;
}

function ruleOf(chain: Chain, text: string): Rule {
  const options = optionsOf(text);
  const end = options.findIndex(({ name }) => name === "-j" || name === "-g");
  const [jump, ...rest] = end < 0 ? [] : options.splice(end);
  let module = "";
  const statements = options.map(({ name, values, isNegated }): Statement => {
    if (name === "-m") module = values[0] ?? "";
    const match = matchOf(module, name, values);
    return isNegated ? (packet) => not(match(packet)) : match;
  });
  const name = jump?.values[0] ?? "";
  const given = new Map(rest.map(({ name, values }) => [name, values[0] ?? ""]));
  const target = targetOf(name, given);
  if (chain.table.chains.has(name))
    statements.push(() => ({ verdict: jump?.name === "-g" ? "goto" : "jump", chain: name }));
  else if (target)
    statements.push(() => ({ divert: target }), setMark("mark", given.get("--tproxy-mark") ?? "0/0"), ACCEPT);
  else if (jump) statements.push(effectOf(name, given));
  return { chain, number: chain.rules.length + 1, text, statements, target };
}

function targetOf(name: string, given: ReadonlyMap<string, string>): Target | undefined {
  if (name === "TPROXY") {
    const host = Ip.parse(given.get("--on-ip") ?? "");
    const isAny = host?.equals(host.masked(0));
    return { kind: "tproxy", host: isAny ? undefined : host, port: Number(given.get("--on-port")) || undefined };
  }
  if (name !== "REDIRECT" && name !== "DNAT") return undefined;
  const [, address = "", port] = /^(\[.*\]|[\d.]*|[\da-f:]*:[\da-f]*:[\da-f]*)(?::(\d+))?$/.exec(
    given.get("--to-destination") ?? (given.has("--to-ports") ? `:${given.get("--to-ports")}` : ""),
  ) ?? [undefined, "?"];
  const host = parseDestination(address, 1)?.host;
  if (address !== "" && !(host instanceof Ip)) return undefined;
  return { kind: "redirect", host: host instanceof Ip ? host : undefined, port: port ? Number(port) : undefined };
}

function effectOf(name: string, given: ReadonlyMap<string, string>): Statement {
  if (name === "ACCEPT" || name === "MASQUERADE" || name === "SNAT") return ACCEPT;
  if (name === "DROP" || name === "REJECT") return () => ({ verdict: "drop" });
  if (name === "RETURN") return () => ({ verdict: "return" });
  if (name === "NOTRACK" || given.has("--notrack")) return () => ({ change: { state: "untracked" } });
  const mark = given.get("--set-xmark");
  if (mark) return setMark(name === "MARK" ? "mark" : "connectionMark", mark);
  if (name !== "CONNMARK") return () => HARMLESS.test(name) || "obscure";
  const [own, connection] = [Number(given.get("--nfmask") ?? -1), Number(given.get("--ctmask") ?? -1)];
  return ({ mark, connectionMark }) => ({
    change: given.has("--save-mark")
      ? { connectionMark: ((connectionMark & ~connection) ^ (mark & own)) >>> 0 }
      : { mark: ((mark & ~own) ^ (connectionMark & connection)) >>> 0 },
  });
}

function setMark(which: "mark" | "connectionMark", text: string): Statement {
  const [value, mask] = valueAndMask(text);
  return (packet) => ({ change: { [which]: ((packet[which] & ~mask) ^ value) >>> 0 } });
}
