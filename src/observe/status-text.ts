import type { StatusTable } from "./status-table.js";

const ZERO_WIDTH = /[\p{Mn}\p{Me}\p{Cf}]/u;
const DOUBLE_WIDTH = /[\p{sc=Han}\p{sc=Hangul}\u3000-\u30ff\uff01-\uff60\p{Emoji_Presentation}]/u;
// A flag is two of these, and two cells wide.
const HALF_A_FLAG = /\p{Regional_Indicator}/u;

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

/** How much of a terminal's line the text takes. */
export function cellsWide(text: string): number {
  let cells = 0;
  for (const character of text) {
    if (!ZERO_WIDTH.test(character)) cells += DOUBLE_WIDTH.test(character) && !HALF_A_FLAG.test(character) ? 2 : 1;
  }
  return cells;
}
