// Prints the microseconds that the rules take for a flow with a name and an address. No query repeats, so the
// processor's caches help no more than they would in service. A third each are listed by name, by address, and not.
import { parseArguments } from "../../dist/cli/arguments.js";
import { loadConfig } from "../../dist/config/config.js";
import { Ip } from "../../dist/net/ip.js";
import { addressOf, domainOf } from "./list-entries.js";

const [path, domains, prefixes] = process.argv.slice(2);
const { rules } = await loadConfig(parseArguments(["--policy", path]).flags, {});
const count = 3 * Number(prefixes);
const queries = Array.from({ length: count }, (_, index) => ({
  name: Buffer.from(`www.${domainOf(index % 3 === 0 ? index : Number(domains) + index)}`).toString(),
  ip: Ip.parse(
    index % 3 === 1 ? addressOf((index - 1) / 3) : `10.${(index >> 16) & 255}.${(index >> 8) & 255}.${index & 255}`,
  ),
  port: 443,
}));

let rejected = 0;
const began = performance.now();
for (const query of queries) if (rules.match(query).kind === "reject") rejected++;
const microseconds = (1000 * (performance.now() - began)) / count;
if (rejected !== (2 * count) / 3) throw new Error(`${rejected} of ${count} were rejected, and not two thirds`);
console.log(microseconds);
