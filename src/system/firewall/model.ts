// A firewall, whichever tool wrote it, as rules that can be tried on an imagined packet.
import type { Ip } from "../../net/ip.js";

export type Family = 4 | 6;
export type Hook = "prerouting" | "input" | "forward" | "output" | "postrouting";

export interface Packet {
  readonly network: "tcp" | "udp";
  readonly source: Ip;
  readonly sourcePort: number;
  readonly destination: Ip;
  readonly port: number;
  /** Empty where there is none. */
  readonly inDevice: string;
  readonly outDevice: string;
  readonly state: "new" | "established" | "untracked";
  readonly mark: number;
  readonly connectionMark: number;
  /** Of the socket that sent it, if that is known. */
  readonly user?: number | undefined;
  readonly group?: number | undefined;
  /** It stands for any addresses, ports and user, so a rule that asks for one may or may not match. */
  readonly isVague?: boolean;
  readonly isOwnAddress: (ip: Ip) => boolean;
  /** Where a rule that names no address sends it: to that of the interface that it came in on, or to loopback. */
  readonly redirectAddress: Ip;

  // What has become of it so far.
  readonly diversion?: Diversion;
  /** The hooked chain that last changed its mark. */
  readonly markedIn?: Chain;
  /** It travels on after a drop, so that every firewall in its way is found at once. */
  readonly drops: readonly Drop[];
  /** The first rule that was not understood, and was taken to match. */
  readonly doubt?: Rule | undefined;
  /** Such a rule may have done anything with it. */
  readonly isLost?: boolean;
}

export interface Target {
  readonly kind: "redirect" | "tproxy";
  readonly host: Ip | undefined;
  readonly port: number | undefined;
}

export interface Diversion extends Target {
  readonly port: number;
  readonly rule: Rule;
  /** The hooked chain that led to `rule`. */
  readonly chain: Chain;
}

export interface Drop {
  readonly chain: Chain;
  /** Absent for the chain's policy. */
  readonly rule: Rule | undefined;
  readonly packet: Packet;
}

export type Action =
  | { readonly verdict: "accept" | "drop" | "return" }
  | { readonly verdict: "jump" | "goto"; readonly chain: string }
  | { readonly divert: Target }
  | { readonly change: Partial<Pick<Packet, "mark" | "connectionMark" | "state">> }
  /** It may do anything, as a queue to a program does. */
  | "obscure";

/** A match gives whether the rule goes on, or undefined if that cannot be told. */
export type Statement = (packet: Packet) => boolean | undefined | Action;

export interface Table {
  /** The command that edits it: nft, or a kind of iptables. */
  readonly tool: string;
  readonly family: "ip" | "ip6" | "inet";
  readonly name: string;
  readonly chains: Map<string, Chain>;
}

export interface Chain {
  readonly table: Table;
  readonly name: string;
  readonly hook?: { readonly at: string; readonly type: string; readonly priority: number; readonly drops: boolean };
  readonly rules: Rule[];
}

export interface Rule {
  readonly chain: Chain;
  /** Its handle for nft, and its position for iptables. */
  readonly number: number;
  /** As its tool prints it. */
  readonly text: string;
  readonly statements: readonly Statement[];
  readonly target: Target | undefined;
}

export function rulesOf(tables: readonly Table[]): Rule[] {
  return tables.flatMap(({ chains }) => [...chains.values()].flatMap(({ rules }) => rules));
}

export function isBetween(ip: Ip, first: Ip, last: Ip): boolean {
  const number = ({ w0, w1, w2, w3 }: Ip) => [w0, w1, w2, w3].reduce((sum, w) => (sum << 32n) | BigInt(w >>> 0), 0n);
  return number(first) <= number(ip) && number(ip) <= number(last);
}

/** True if any is, and otherwise undefined if any is that. */
export function anyOf(answers: ReadonlyArray<boolean | undefined>): boolean | undefined {
  return answers.includes(true) || (answers.includes(undefined) ? undefined : false);
}

export function not(answer: boolean | undefined): boolean | undefined {
  return answer === undefined ? undefined : !answer;
}
