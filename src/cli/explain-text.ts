import type { Explanation } from "../dashboard/explanation.js";

const LABEL_WIDTH = 12;

/** For people; `--json` is for programs. `origin` says who answered. The lines are not yet safe to print. */
export function explanationLines(explanation: Explanation, origin: string): string[] {
  const { rules, policy, script, excluded, notes } = explanation;
  const leftOut = (by: string): string[] => {
    const tags = excluded.filter((each) => each.by === by).map(({ tag }) => tag);
    return tags.length > 0 ? [`by the ${by}: ${tags.join(", ")}`] : [];
  };
  const matches = columns(
    rules.map(({ file, line, filter, action, entries = [] }) => {
      const listed = entries.map(({ line, entry }) => `line ${line}: ${entry}`).join("; ");
      return [`${file}:${line}`, listed === "" ? filter : `${filter} (${listed})`, action];
    }),
  );
  const parts: Record<string, readonly string[]> = {
    Connection: [(explanation.connection.network === "udp" ? "UDP " : "") + connection(explanation)],
    Source: [origin],
    Rules: matches.length > 0 ? matches : ["none matches"],
    Policy: [policy],
    Script: script ? scriptLines(script, policy) : [],
    Result: [result(explanation)],
    Upstreams: columns(
      explanation.candidates.map(({ tag, standing, score, reasons }, index) => {
        return [`${index + 1}.`, tag, standing, score === null ? "no score" : `score ${score}`, reasons.join("; ")];
      }),
    ),
    "Left out": [...leftOut("rules"), ...leftOut("settings"), ...leftOut("drain"), ...leftOut("script")],
    Note: notes,
  };
  return Object.entries(parts).flatMap(([label, lines]) =>
    lines.map((line, index) => (index === 0 ? label : "").padEnd(LABEL_WIDTH) + line),
  );
}

function connection({ connection: { src_ip, user, listen_port, domain, dst_ip, dst_port } }: Explanation): string {
  const from = user === null ? src_ip : `${user} at ${src_ip}`;
  const to = domain !== null && dst_ip !== null ? `${domain} (${dst_ip})` : (domain ?? dst_ip);
  return `from ${from} to ${to} port ${dst_port}${listen_port === null ? "" : `, arriving on port ${listen_port}`}`;
}

function scriptLines({ file, answer, tags, ignored, error }: NonNullable<Explanation["script"]>, policy: string) {
  if (answer === null) return [`${file} is not asked, since a rule's reject is final`];
  if (answer === "error") return [`${error}`, "so the rules' answer stands"];
  if (answer === "default") return [`${file} returned nil, so the rules' answer stands`];
  if (answer !== "list") return [`${file} returned "${answer}"`];
  if (policy.startsWith("DIRECT")) return [`${file} returned a list, which does not change a rule's direct`];
  const strangers = ignored.length > 0 ? [`ignored, as no upstream that the rules allow: ${ignored.join(", ")}`] : [];
  return [`${file} chose ${tags.join(", ") || "no upstream"}`, ...strangers];
}

function result({ verdict, policy, script, or_direct, site, strategy }: Explanation): string {
  if (verdict === "reject") return "rejected";
  if (verdict === "fail") return "fails: no upstream may carry it, and --allow-direct is off";
  if (verdict === "direct") {
    const isChosen = policy.startsWith("DIRECT") || script?.answer === "direct";
    return isChosen ? "direct" : "direct: no upstream may carry it, and --allow-direct is on";
  }
  const order = script?.answer === "list" ? "in the script's order" : `by strategy ${strategy}`;
  return `through an upstream, ${order}, for the site ${site}${or_direct ? "; direct if all fail" : ""}`;
}

function columns(rows: ReadonlyArray<readonly string[]>): string[] {
  const widths = rows[0]?.map((_, column) => rows.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0));
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths?.[column] ?? 0))
      .join("  ")
      .trimEnd(),
  );
}
