import type { StatusTable } from "./status-table.js";

const STYLE = `
:root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif; }
body { max-width: 60rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.25rem; }
main { overflow-x: auto; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap; }
th, td { padding: 0.4rem 0.75rem; border-bottom: 1px solid #8884; text-align: right; }
th:first-child, td:first-child { padding-left: 0; text-align: left; }`;

/** The page for browsers. It needs no script and nothing from elsewhere. */
export function statusHtml({ title, totals, headings, rows }: StatusTable): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="refresh" content="5">
<title>Turnout</title>
<style>${STYLE}</style>
<h1>${escapeHtml(title)}</h1>
<p>${escapeHtml(totals)}</p>
<main><table>
<thead>${row("th", headings)}</thead>
<tbody>
${rows.map((cells) => row("td", cells)).join("\n")}
</tbody>
</table></main>
<p>Best first. CUR: open connections. TTL: all connections. E16:64: errors among the last 16 and 64.</p>
<p><a href="plain">Text</a> · <a href="status">JSON</a> · <a href="metrics">OpenMetrics</a></p>
</html>
`;
}

function row(element: "th" | "td", cells: readonly string[]): string {
  return `<tr>${cells.map((text) => `<${element}>${escapeHtml(text)}</${element}>`).join("")}</tr>`;
}

function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
