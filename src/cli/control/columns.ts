// What `status`, `connections` and `top` show.
import type { Identity, OpenConnection, Overview, UpstreamState } from "../../dashboard/api.js";
import { formatBytes, formatRate, formatUptime } from "../../observe/units.js";
import { DIRECT_LABEL } from "../../observe/view.js";
import { type Column, FAINT, GREEN, RED, YELLOW } from "./table.js";

/** An upstream, or the connections that went direct. */
export type UpstreamRow = Pick<UpstreamState, "tag" | "open" | "total" | "errors" | "tx_bytes" | "rx_bytes"> &
  Partial<UpstreamState>;

/** In bits a second. */
export interface Rates {
  readonly up: number;
  readonly down: number;
}

const STATE_COLOURS = { good: GREEN, doubted: YELLOW, out: RED, drained: FAINT };

export function headline(
  { pid, ports }: Identity,
  { version, state, time, started, strategy, connections }: Overview,
): [string, string] {
  const where = ports.length > 0 ? ` on port ${ports.join(", ")}` : "";
  return [
    `Turnout ${version} is ${state}${where}: process ${pid}, up ${formatUptime(time - started)}, strategy ${strategy}`,
    `Open: ${connections.tcp} TCP and ${connections.udp} UDP, of at most ${connections.limit}`,
  ];
}

export function troubles({ reload, time }: Overview): string[] {
  return reload?.error ? [`${formatUptime(time - reload.time)} ago, ${reload.error}`] : [];
}

export function upstreamRows({ upstreams, direct }: Overview): UpstreamRow[] {
  return [...upstreams, ...(direct.total > 0 || upstreams.length === 0 ? [{ tag: DIRECT_LABEL, ...direct }] : [])];
}

/** With `rates`, the traffic is that of the moment, in place of the totals. */
export function upstreamColumns(rates?: ReadonlyMap<string, Rates>): Array<Column<UpstreamRow>> {
  const traffic = (way: keyof Rates, total: "tx_bytes" | "rx_bytes") => (row: UpstreamRow) => {
    if (!rates) return size(row[total]);
    const rate = rates.get(row.tag)?.[way];
    return rate ? formatRate(rate, "full") : "-";
  };
  return [
    { heading: "UPSTREAM", text: ({ tag }) => tag, least: 12 },
    {
      heading: "STATE",
      text: ({ state = "-", pinned }) => (pinned ? `${state},pinned` : state),
      colour: ({ state }) => state && STATE_COLOURS[state],
    },
    { heading: "PROBE", text: ({ delay_ms }) => milliseconds(delay_ms), isNumber: true },
    { heading: "1ST BYTE", text: ({ first_byte_ms }) => milliseconds(first_byte_ms), isNumber: true, spare: 3 },
    { heading: "OPEN", text: ({ open }) => String(open), isNumber: true },
    { heading: "TOTAL", text: ({ total }) => String(total), isNumber: true, spare: 5 },
    { heading: "ERRORS", text: ({ errors }) => String(errors), isNumber: true, spare: 4 },
    { heading: "UP", text: traffic("up", "tx_bytes"), isNumber: true, spare: 1 },
    { heading: "DOWN", text: traffic("down", "rx_bytes"), isNumber: true },
    { heading: "WHY", text: why, least: 20, spare: 2 },
  ];
}

export function connectionColumns(now: number): Array<Column<OpenConnection>> {
  return [
    { heading: "ID", text: ({ id }) => String(id), isNumber: true },
    { heading: "NET", text: ({ network }) => network, spare: 3 },
    {
      heading: "CLIENT",
      text: ({ user, src_ip, src_port }) => `${user ? `${user}@` : ""}${endpoint(src_ip, src_port)}`,
      least: 15,
      spare: 1,
    },
    {
      heading: "DESTINATION",
      text: ({ domain, dst_ip, dst_port }) => endpoint(domain ?? dst_ip ?? "", dst_port),
      least: 20,
    },
    { heading: "UPSTREAM", text: ({ upstream }) => upstream ?? "(dialling)", least: 10 },
    { heading: "AGE", text: ({ started }) => formatUptime(now - started), isNumber: true, spare: 4 },
    { heading: "UP", text: ({ tx_bytes }) => size(tx_bytes), isNumber: true, spare: 2 },
    { heading: "DOWN", text: ({ rx_bytes }) => size(rx_bytes), isNumber: true },
    { heading: "RULE", text: ({ rule }) => rule?.replace(/.*\//, "") ?? "-", least: 12, spare: 5 },
  ];
}

/** Without what has a column of its own. */
function why({ reasons = [] }: UpstreamRow): string {
  return reasons.filter((reason) => reason !== "pinned" && !reason.startsWith("probed in ")).join("; ");
}

function size(bytes: number): string {
  return bytes < 1024 ? `${bytes} B` : formatBytes(bytes);
}

function milliseconds(ms: number | null | undefined): string {
  return typeof ms === "number" ? `${Math.round(ms)} ms` : "-";
}

function endpoint(host: string, port: number): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}
