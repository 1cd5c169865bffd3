// Commands that edit a firewall, in the words of the tool that the rules belong to.
import { wordsOf } from "../../system/firewall/iptables.js";
import type { Chain, Rule } from "../../system/firewall/model.js";
import { shell } from "../quoting.js";

/** One condition, as each tool writes it. */
export interface Condition {
  readonly nft: string;
  readonly iptables: readonly string[];
}

const hex = (mark: number) => `0x${mark.toString(16)}`;

export const when = {
  from: (device: string): Condition => ({ nft: `iifname ${nftString(device)}`, iptables: ["-i", device] }),
  to: (device: string): Condition => ({ nft: `oifname ${nftString(device)}`, iptables: ["-o", device] }),
  port: (network: string, port: number): Condition => ({
    nft: `${network} dport ${port}`,
    iptables: ["-p", network, "--dport", String(port)],
  }),
  address: (ip: { family: number }): Condition => ({
    nft: `${ip.family === 4 ? "ip" : "ip6"} daddr ${ip}`,
    iptables: ["-d", String(ip)],
  }),
  mark: (mark: number): Condition => ({ nft: `meta mark ${hex(mark)}`, iptables: ["-m", "mark", "--mark", hex(mark)] }),
  connectionBits: (bits: number): Condition => ({
    nft: `ct mark & ${hex(bits)} != 0`,
    iptables: ["-m", "connmark", "--mark", `${hex(bits)}/${hex(bits)}`],
  }),
  user: (user: number): Condition => ({
    nft: `meta skuid ${user}`,
    iptables: ["-m", "owner", "--uid-owner", String(user)],
  }),
  established: {
    nft: "ct state established,related",
    iptables: ["-m", "conntrack", "--ctstate", "ESTABLISHED,RELATED"],
  },
};

/** nft has no way to write a quote within one, so such a name is matched by its start. */
export function nftString(text: string): string {
  return `"${text.replace(/".*/s, "*")}"`;
}

const nftPlace = ({ table, name }: Chain) => `${table.family} ${table.name} ${name}`;
const iptables = ({ table }: Chain, ...words: Array<string | number>) => shell(table.tool, "-t", table.name, ...words);

/** Ends the chain for such packets, before any other rule. */
export function accepting(chain: Chain, ...conditions: Condition[]): string {
  if (chain.table.tool !== "nft") {
    return iptables(chain, "-I", chain.name, ...conditions.flatMap((each) => each.iptables), "-j", "ACCEPT");
  }
  return shell("nft", `insert rule ${nftPlace(chain)} ${conditions.map(({ nft }) => nft).join(" ")} accept`);
}

export function replacing({ chain, number }: Rule, text: string): string {
  if (chain.table.tool !== "nft") return iptables(chain, "-R", chain.name, number, ...wordsOf(text));
  return shell("nft", `replace rule ${nftPlace(chain)} handle ${number} ${text}`);
}

export function deleting({ chain, number, text }: Rule): string {
  if (chain.table.tool !== "nft") return iptables(chain, "-D", chain.name, ...wordsOf(text));
  return shell("nft", `delete rule ${nftPlace(chain)} handle ${number}`);
}
