function scale(value: number, step: number, prefixes: readonly string[]): [number, string] {
  let power = 0;
  while (power < prefixes.length - 1 && value >= step ** (power + 1)) power++;
  return [value / step ** power, prefixes[power] ?? ""];
}

/** `512 bytes`, `97.7 KiB`. */
export function formatBytes(bytes: number): string {
  const [value, prefix] = scale(bytes, 1024, ["", "Ki", "Mi", "Gi", "Ti", "Pi"]);
  return prefix ? `${value.toFixed(1)} ${prefix}B` : `${bytes} bytes`;
}

/** `12 Mbps`, or `12M` for a column whose heading has the unit. */
export function formatRate(bitsPerSecond: number, style: "full" | "short"): string {
  const [value, prefix] = scale(bitsPerSecond, 1000, ["", "k", "M", "G", "T"]);
  return style === "full" ? `${value.toFixed(0)} ${prefix}bps` : `${value.toFixed(0)}${prefix}`;
}

/** The two largest units that are not zero: `3d4h`, `5m12s`. */
export function formatUptime(ms: number): string {
  const seconds = Math.floor(ms / 1000);
  const amounts = { d: seconds / 86400, h: (seconds / 3600) % 24, m: (seconds / 60) % 60, s: seconds % 60 };
  const parts = Object.entries(amounts).filter(([, amount]) => amount >= 1);
  return parts.slice(0, 2).reduce((text, [unit, amount]) => `${text}${Math.floor(amount)}${unit}`, "") || "0s";
}
