export const NOTHING = "–";

const COUNT = new Intl.NumberFormat("en");
const CLOCK = new Intl.DateTimeFormat("en", { timeStyle: "medium", hourCycle: "h23" });

function scaled(value: number, step: number, units: readonly string[]): string {
  let power = 0;
  while (power < units.length - 1 && value >= 999.5 * step ** power) power++;
  const amount = value / step ** power;
  return `${amount.toFixed(power > 0 && amount < 99.95 ? 1 : 0)} ${units[power]}`;
}

export const count = (value: number): string => COUNT.format(value);
export const counted = (value: number, noun: string): string => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const bytes = (value: number): string => scaled(value, 1024, ["B", "KiB", "MiB", "GiB", "TiB", "PiB"]);
export const clock = (time: number): string => CLOCK.format(time);

export function rate(bitsPerSecond: number | null | undefined): string {
  if (typeof bitsPerSecond !== "number") return NOTHING;
  return scaled(bitsPerSecond, 1000, ["bit/s", "kbit/s", "Mbit/s", "Gbit/s"]);
}

export function delay(ms: number | null | undefined): string {
  if (typeof ms !== "number") return NOTHING;
  return `${count(ms < 10 ? Math.round(ms * 10) / 10 : Math.round(ms))} ms`;
}

export function duration(ms: number): string {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  const [minutes, hours, days] = [Math.floor(seconds / 60), Math.floor(seconds / 3600), Math.floor(seconds / 86400)];
  if (days > 0) return `${days}d ${hours % 24}h`;
  if (hours > 0) return `${hours}h ${minutes % 60}m`;
  return minutes > 0 ? `${minutes}m ${seconds % 60}s` : `${seconds}s`;
}

export const endpoint = (host: string, port: number): string => `${host.includes(":") ? `[${host}]` : host}:${port}`;

/** `a, b, c and 4 more`. */
export function some(names: readonly string[], most: number): string {
  const rest = names.length - most;
  return names.slice(0, most).join(", ") + (rest > 0 ? ` and ${count(rest)} more` : "");
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
