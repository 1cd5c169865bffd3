import { PAGE_HEAD } from "../dashboard/assets.js";
import type { StatusTable } from "./status-table.js";

/** The page for browsers: the dashboard, or without JavaScript a table. */
export function statusHtml({ title, totals, headings, rows }: StatusTable): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Turnout</title>
${PAGE_HEAD}
<noscript><meta http-equiv="refresh" content="5"></noscript>
<body>
<noscript><main class="plain">
<h1>${escapeHtml(title)}</h1>
<p>${escapeHtml(totals)}</p>
<div class="panel"><table>
<thead>${row("th", headings)}</thead>
<tbody>
${rows.map((cells) => row("td", cells)).join("\n")}
</tbody>
</table></div>
<p>Best first. CUR: open connections. TTL: all connections. E16:64: errors among the last 16 and 64.</p>
<p><a href="plain">Text</a> · <a href="status">JSON</a> · <a href="metrics">OpenMetrics</a></p>
</main></noscript>
</html>
`;
}

function row(element: "th" | "td", cells: readonly string[]): string {
  return `<tr>${cells.map((text) => `<${element}>${escapeHtml(text)}</${element}>`).join("")}</tr>`;
}

function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
