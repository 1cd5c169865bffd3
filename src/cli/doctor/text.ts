// The findings, for a person.
import { counted } from "../../config/wording.js";
import type { Finding, Level } from "./finding.js";

const WORDS: Readonly<Record<Level, string>> = {
  ok: "ok",
  note: "note",
  unknown: "?",
  warning: "WARN",
  failure: "FAIL",
};
const MOST_NAMED = 12;
const INDENT = " ".repeat(6);

export function findingLines(findings: ReadonlyArray<Required<Finding>>): string[] {
  const lines = findings.flatMap(({ level, check, about, message, commands, settings }) => [
    `${WORDS[level].padEnd(INDENT.length)}${check}: ${about.length > 0 ? `${summary(about)}: ` : ""}${message}`,
    ...(commands.length > 0 ? [`${INDENT}run:`, ...commands.map((command) => `${INDENT}  ${command}`)] : []),
    ...(settings.length > 0 ? [`${INDENT}set:`, ...settings.map((setting) => `${INDENT}  ${setting}`)] : []),
  ]);
  const counts = (["failure", "warning", "unknown"] as const).flatMap((level) => {
    const { length } = findings.filter((finding) => finding.level === level);
    return length === 0 ? [] : counted(length, level);
  });
  return [...lines, "", counts.length === 0 ? "Found nothing wrong" : `Found ${counts.join(", ")}`];
}

/** Makes "IPv4 and IPv6 TCP, UDP from lan0" of its four parts. */
function summary(labels: readonly string[]): string {
  const grouped = (pairs: Array<[key: string, value: string]>) =>
    [...new Set(pairs.map(([key]) => key))].map((key) => ({
      key,
      values: pairs.filter(([own]) => own === key).map(([, value]) => value),
    }));
  const parts = labels.map((label) => /^(IPv\d) (.+) from (.+)$/.exec(label));
  if (parts.includes(null)) return abridged(labels, ", ");
  const byFamily = grouped(parts.map((part) => [`${part?.[1]} ${part?.[3]}`, part?.[2] ?? ""]));
  const byOrigin = grouped(
    byFamily.map(({ key, values }) => [`${values.join(", ")} from ${key.slice(5)}`, key.slice(0, 4)]),
  );
  return abridged(
    byOrigin.map(({ key, values }) => `${values.join(" and ")} ${key}`),
    "; ",
  );
}

function abridged(texts: readonly string[], separator: string): string {
  const more = texts.length > MOST_NAMED ? ` and ${texts.length - MOST_NAMED} more` : "";
  return texts.slice(0, MOST_NAMED).join(separator) + more;
}
