import type { Config } from "../config/config.js";
import { printable } from "../observe/log.js";
import { formatAction, meets } from "../policy/action.js";
import type { Query } from "../policy/rules.js";

/** Scripts written for moproxy read this output, so its form is fixed. */
export function policyGet({ rules, upstreams }: Config, query: Query): void {
  const action = rules.match(query);
  const lines = [`Policy: ${formatAction(action)}`];
  if (action.kind === "require") {
    const tags = upstreams.filter(({ capabilities }) => meets(action, capabilities)).map(({ tag }) => printable(tag));
    lines.push(`Allowed: ${tags.sort().join(", ")}`);
  }
  process.stdout.write(`${lines.join("\n")}\n`);
}
