// Reads what `nft -j list ruleset` prints.
import { Ip } from "../../net/ip.js";
import type { Action, Chain, Rule, Statement, Table, Target } from "./model.js";
import { compare, elementsOf, evaluate, fieldsOf, listOf, type Sets } from "./nft-values.js";

/** They neither stop a first packet nor change where it goes. */
const HARMLESS = new Set(["counter", "log", "set", "flow", "ct helper", "ct timeout", "ct expectation"]);

/** Stands for a part of a rule that only iptables can print. */
export const FOREIGN: Statement = () => "obscure";

/** `listing` is the same ruleset from `nft --handle`, for the rules' text. Throws if `json` is not JSON. */
export function parseNft(json: string, listing: string): Table[] {
  const texts = textsOf(listing);
  const tables = new Map<string, Table>();
  const sets = new Map<string, unknown[]>();
  for (const entry of listOf(fieldsOf(JSON.parse(json)).nftables)) {
    const [kind, body] = Object.entries(fieldsOf(entry))[0] ?? [];
    const { family, name, table: tableName = name, ...own } = fieldsOf(body);
    if (family !== "ip" && family !== "ip6" && family !== "inet") continue;
    const key = `${family} ${tableName}`;
    if (kind === "table" && !listOf(own.flags).includes("dormant")) {
      tables.set(key, { tool: "nft", family, name: String(name), chains: new Map() });
    }
    const table = tables.get(key);
    if (kind === "set" || kind === "map") sets.set(`${key} ${name}`, listOf(own.elem ?? []));
    if (kind === "chain") table?.chains.set(String(name), chainOf(table, String(name), own));
    const chain = kind === "rule" && table?.chains.get(String(own.chain));
    if (!chain) continue;
    const text = texts.get(`${key} ${own.handle}`) ?? "";
    chain.rules.push(ruleOf(chain, own, text, (set) => sets.get(`${key} ${set}`)));
  }
  return [...tables.values()];
}

function textsOf(listing: string): Map<string, string> {
  const texts = new Map<string, string>();
  let table = "";
  for (const line of listing.split("\n")) {
    table = /^table (\S+ \S+) \{/.exec(line)?.[1] ?? table;
    const [, text, handle] = /^\t\t(.*) # handle (\d+)$/.exec(line) ?? [];
    if (text) texts.set(`${table} ${handle}`, text);
  }
  return texts;
}

function chainOf(table: Table, name: string, { hook, type, prio, policy }: Record<string, unknown>): Chain {
  if (hook === undefined) return { table, name, rules: [] };
  const hooked = { at: String(hook), type: String(type), priority: Number(prio), drops: policy === "drop" };
  return { table, name, hook: hooked, rules: [] };
}

function ruleOf(chain: Chain, { handle, expr }: Record<string, unknown>, text: string, sets: Sets): Rule {
  const parts = listOf(expr ?? []).flatMap((part) => Object.entries(fieldsOf(part)));
  const statements = parts.map(([kind, body]) => statementOf(kind, fieldsOf(body), sets));
  const target = parts.map(([kind, body]) => targetOf(kind, fieldsOf(body))).find(Boolean);
  return { chain, number: Number(handle), text, statements, target };
}

function statementOf(kind: string, body: Record<string, unknown>, sets: Sets): Statement {
  const target = targetOf(kind, body);
  if (target) {
    const family = { ip: 4, ip6: 6 }[String(body.family)];
    return ({ source }) => (family ?? source.family) === source.family && { divert: target };
  }
  const verdict = verdictOf(kind, body);
  if (verdict) return () => verdict;
  if (kind === "match") return (packet) => compare(body.op, evaluate(body.left, packet), body.right, sets);
  if (kind === "vmap") return verdictMap(body, sets);
  if (kind === "mangle") return change(body);
  if (kind === "notrack") return () => ({ change: { state: "untracked" } });
  // One packet is within any rate.
  if (kind === "limit") return () => body.inv !== true;
  if (kind === "xt") return FOREIGN;
  if (kind === "quota" || kind === "meter" || kind === "ct count") return () => undefined;
  return () => HARMLESS.has(kind) || "obscure";
}

function verdictOf(kind: string, { target }: Record<string, unknown>): Action | undefined {
  if (kind === "accept" || kind === "drop" || kind === "return") return { verdict: kind };
  if (kind === "jump" || kind === "goto") return { verdict: kind, chain: String(target) };
  if (kind === "masquerade" || kind === "snat") return { verdict: "accept" };
  return kind === "reject" ? { verdict: "drop" } : undefined;
}

/** Undefined also where a map or a range chooses the address or the port. */
function targetOf(kind: string, { addr, port }: Record<string, unknown>): Target | undefined {
  if (kind !== "redirect" && kind !== "dnat" && kind !== "tproxy") return undefined;
  const host = typeof addr === "string" ? Ip.parse(addr.replace(/^\[|\]$/g, "")) : undefined;
  if ((addr !== undefined && !host) || (port !== undefined && typeof port !== "number")) return undefined;
  return { kind: kind === "tproxy" ? kind : "redirect", host, port };
}

function verdictMap({ key, data }: Record<string, unknown>, sets: Sets): Statement {
  return (packet) => {
    const value = evaluate(key, packet);
    for (const entry of elementsOf(data, sets) ?? [undefined]) {
      const [element, verdict] = listOf(entry);
      const matches = compare("==", value, element, sets);
      if (matches === false) continue;
      const [kind = "", body] = Object.entries(fieldsOf(verdict))[0] ?? [];
      return matches ? (verdictOf(kind, fieldsOf(body)) ?? true) : "obscure";
    }
    return false;
  };
}

function change({ key, value }: Record<string, unknown>): Statement {
  const { meta, ct, payload } = fieldsOf(key);
  if (/^[sd](addr|port)$/.test(String(fieldsOf(payload).field))) return () => "obscure";
  if (fieldsOf(meta ?? ct).key !== "mark") return () => true;
  return (packet) => {
    const mark = evaluate(value, packet);
    if (typeof mark !== "number") return "obscure";
    return { change: meta ? { mark } : { connectionMark: mark } };
  };
}
