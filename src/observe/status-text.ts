import type { StatusTable } from "./status-table.js";
import { cellsWide } from "./text-width.js";

/** The body of `/plain`. */
export function statusText({ title, totals, headings, rows }: StatusTable): string {
  const table = [headings, ...rows];
  const widths = headings.map((_, column) => Math.max(...table.map((row) => cellsWide(row[column] ?? ""))));
  const rule = `+${widths.map((width) => "-".repeat(width + 2)).join("+")}+`;
  const lines = table.map((row) => {
    const cells = row.map((text, column) => {
      const padding = " ".repeat((widths[column] ?? 0) - cellsWide(text));
      return column === 0 || row === headings ? text + padding : padding + text;
    });
    return `| ${cells.join(" | ")} |`;
  });
  return [title, totals, rule, ...lines, rule, "", ""].join("\n");
}
