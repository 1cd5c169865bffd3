import { printable } from "./log.js";
import { type Report, totalRate, type Usage } from "./report.js";
import { formatBytes, formatRate, formatUptime } from "./units.js";
import { VERSION } from "./version.js";
import { DIRECT_LABEL } from "./view.js";

/** What the text and HTML pages both show. The first column holds names, the others figures. */
export interface StatusTable {
  readonly title: string;
  readonly totals: string;
  readonly headings: readonly string[];
  readonly rows: ReadonlyArray<readonly string[]>;
}

const HEADINGS = ["Server", "Score", "Delay", "CUR", "TTL", "E16:64", "Up", "Down", "↑↓ bps"];

export function statusTable({ upstreams, direct, uptimeMs }: Report): StatusTable {
  const rows = upstreams.map((usage) => {
    const { spec, score, delay } = usage.view;
    const delayText = typeof delay === "number" ? `${Math.floor(delay)} ms` : "-";
    return [printable(spec.tag), String(score ?? "-"), delayText, ...usageCells(usage)];
  });
  if (direct.counters.total > 0) rows.push([DIRECT_LABEL, "-", "-", ...usageCells(direct)]);

  const all = [...upstreams, direct];
  const alive = all.reduce((sum, { counters }) => sum + counters.alive, 0);
  const { up, down } = totalRate(all);
  return {
    title: `Turnout (${VERSION}) is running. ${formatUptime(uptimeMs)}`,
    totals: `[${alive}] ↑ ${formatRate(up, "full")} ↓ ${formatRate(down, "full")}`,
    headings: HEADINGS,
    rows,
  };
}

function usageCells({ counters, rate }: Usage): string[] {
  const { sent, received } = counters.traffic;
  const bothWays = rate.up + rate.down;
  return [
    String(counters.alive),
    String(counters.total),
    [counters.errors16, counters.errors64].map((count) => String(count).padStart(2, "0")).join(":"),
    sent > 0 ? formatBytes(sent) : "",
    received > 0 ? formatBytes(received) : "",
    bothWays > 0 ? formatRate(bothWays, "short") : "",
  ];
}
