// Asks nft and each kind of iptables for their rules.
import { messageOf } from "../../net/failure.js";
import { hasCapability } from "../capabilities.js";
import { readProc } from "../proc.js";
import { hasTool, runTool } from "../tools.js";
import { parseIptables } from "./iptables.js";
import { rulesOf, type Table } from "./model.js";
import { FOREIGN, parseNft } from "./nft.js";

const KINDS = [
  { family: "ip", tool: "iptables", legacyNames: "/proc/self/net/ip_tables_names" },
  { family: "ip6", tool: "ip6tables", legacyNames: "/proc/self/net/ip6_tables_names" },
] as const;

export interface Firewall {
  /** Undefined without the privilege to read any. */
  readonly tables: readonly Table[] | undefined;
  /** Why there may be more rules than those, and the Debian package that would show them. */
  readonly gaps: ReadonlyArray<{ readonly cause: string; readonly install?: string }>;
}

export async function readFirewall(): Promise<Firewall> {
  if (!hasCapability("CAP_NET_ADMIN")) return { tables: undefined, gaps: [] };
  const gaps: Array<Firewall["gaps"][number]> = [];
  async function ask(tool: string, install: string, read: () => Promise<Table[]>): Promise<Table[]> {
    try {
      if (hasTool(tool)) return await read();
      gaps.push({ cause: `${tool} is not installed`, install });
    } catch (error) {
      gaps.push({ cause: `${tool} failed: ${messageOf(error)}` });
    }
    return [];
  }
  const save = (tool: string, family: "ip" | "ip6") =>
    ask(`${tool}-save`, "iptables", async () => parseIptables(await runTool([`${tool}-save`]), tool, family));

  let tables = await ask("nft", "nftables", async () => {
    const list = (...flags: string[]) => runTool(["nft", ...flags, "list", "ruleset"]);
    return parseNft(await list("--json"), await list("--handle", "--stateless", "--terse"));
  });
  for (const { family, tool, legacyNames } of KINDS) {
    if (hasTool(`${tool}-nft-save`)) tables = merged(tables, await save(`${tool}-nft`, family));
    // Asked only if it has tables, since asking loads its modules.
    if (!hasLegacyTables(legacyNames)) continue;
    tables.push(...(await save(hasTool(`${tool}-legacy-save`) ? `${tool}-legacy` : tool, family)));
  }
  return { tables, gaps };
}

function hasLegacyTables(path: string): boolean {
  try {
    return readProc(path) !== "";
  } catch {
    return true;
  }
}

/**
 * Both tools list the tables of iptables-nft, and each garbles what only the other can write. Such a table is edited
 * with iptables, and each of its rules is understood as nft has it, if nft has all of it.
 */
function merged(native: readonly Table[], saved: readonly Table[]): Table[] {
  const tables = [...native];
  for (const table of saved) {
    const twin = native.find(
      ({ tool, family, name }) => tool === "nft" && family === table.family && name === table.name,
    );
    const hasSameChains = [...(twin?.chains.values() ?? [])].every(
      ({ name, rules }) => table.chains.get(name)?.rules.length === rules.length,
    );
    if (!hasSameChains) continue;
    for (const rule of rulesOf([table])) {
      const { statements } = twin?.chains.get(rule.chain.name)?.rules[rule.number - 1] ?? rule;
      if (!statements.includes(FOREIGN)) rule.chain.rules[rule.number - 1] = { ...rule, statements };
    }
    tables.splice(twin ? tables.indexOf(twin) : tables.length, 1, table);
  }
  return tables;
}
