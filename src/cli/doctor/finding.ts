export type Level = "ok" | "note" | "unknown" | "warning" | "failure";

export interface Finding {
  readonly check: string;
  readonly level: Level;
  /** What it is about, such as "IPv4 TCP from lan0". */
  readonly about?: readonly string[];
  readonly message: string;
  /** For a root shell, in order. */
  readonly commands?: readonly string[];
  /** Flags for the gateway, or lines for its unit or an upstream's section. */
  readonly settings?: readonly string[];
}

export type Fix = Pick<Finding, "commands" | "settings">;

/** Makes one of those that say the same of different traffic. */
export function merged(findings: readonly Finding[]): Array<Required<Finding>> {
  const all = new Map<string, Required<Finding>>();
  for (const { check, level, message, ...lists } of findings) {
    const key = [check, level, message].join();
    const union = (list: keyof typeof lists) => [...new Set([...(all.get(key)?.[list] ?? []), ...(lists[list] ?? [])])];
    all.set(key, {
      check,
      level,
      about: union("about"),
      message,
      commands: union("commands"),
      settings: union("settings"),
    });
  }
  return [...all.values()];
}

/** 2 is taken: every command ends so on a mistake in its flags. */
export function exitStatus(findings: readonly Finding[]): 0 | 1 | 3 {
  if (findings.some(({ level }) => level === "failure")) return 1;
  return findings.some(({ level }) => level === "warning" || level === "unknown") ? 3 : 0;
}
