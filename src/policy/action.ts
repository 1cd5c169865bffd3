/** Capabilities of which an upstream needs any one, sorted. */
type Group = readonly string[];

/** What the rules say of a flow. A `require` holds for an upstream that meets all of its groups, which are sorted. */
export type Action =
  | { readonly kind: "direct" | "reject"; readonly priority: number }
  | { readonly kind: "require"; readonly priority: number; readonly groups: readonly Group[] };

export const REQUIRE_NOTHING: Action = { kind: "require", priority: 0, groups: [] };

/** The higher priority wins. At equal priority two `require`s add up, and in any other pair `next` wins. */
export function combine(current: Action, next: Action): Action {
  if (next.priority !== current.priority) return next.priority > current.priority ? next : current;
  if (current.kind !== "require" || next.kind !== "require" || current.groups.length === 0) return next;
  const added = next.groups.filter((group) => !current.groups.some((held) => compareGroups(held, group) === 0));
  if (added.length === 0) return current;
  return { kind: "require", priority: current.priority, groups: [...current.groups, ...added].sort(compareGroups) };
}

/** Whether an upstream with these capabilities may carry the flow. None may where the action is not `require`. */
export function meets(action: Action, capabilities: ReadonlySet<string>): boolean {
  return action.kind === "require" && action.groups.every((group) => group.some((name) => capabilities.has(name)));
}

/** As in `REQUIRE! a AND (b OR c)`, `REQUIRE NOTHING` or `REJECT!!`. */
export function formatAction(action: Action): string {
  const keyword = action.kind.toUpperCase() + "!".repeat(action.priority);
  if (action.kind !== "require") return keyword;
  const groups = action.groups.map((group) => (group.length > 1 ? `(${group.join(" OR ")})` : group[0]));
  return `${keyword} ${groups.join(" AND ") || "NOTHING"}`;
}

function compareGroups(a: Group, b: Group): number {
  for (let index = 0; index < a.length && index < b.length; index++) {
    const [left = "", right = ""] = [a[index], b[index]];
    if (left !== right) return left < right ? -1 : 1;
  }
  return a.length - b.length;
}
