// What the kernel counts in a tunnel's namespace. Each is undefined when it cannot be read, as with no descriptor left.
import type { Namespace } from "../../net/namespace.js";

export interface Activity {
  /** Packets that came out of the tunnel. */
  readonly heard: number;
  /** TCP segments that were sent again. */
  readonly resent: number;
  /** Connections begun, and name lookups sent. */
  readonly begun: number;
}

/** Closed sockets count for as long as they have something to deliver. */
export function openConnections(namespace: Namespace): number | undefined {
  const counts = read(namespace, "sockstat", "sockstat6")?.matchAll(/^(?:TCP|UDP)6?: inuse (\d+)/gm);
  return counts && [...counts].reduce((sum, [, count]) => sum + Number(count), 0);
}

export function activity(namespace: Namespace, device: string): Activity | undefined {
  const text = read(namespace, "dev", "snmp", "snmp6");
  if (text === undefined) return undefined;
  const column = (table: string, name: string): number => {
    const [names = [], values = []] = text.match(new RegExp(`^${table}:.*`, "gm"))?.map((row) => row.split(" ")) ?? [];
    return Number(values[names.indexOf(name)] ?? 0);
  };
  const after = (label: string): number => Number(new RegExp(`${label}\\s*(\\d+)`).exec(text)?.[1] ?? 0);
  return {
    heard: after(`${device}:\\s*\\d+\\s`),
    resent: column("Tcp", "RetransSegs"),
    begun: column("Tcp", "ActiveOpens") + column("Udp", "OutDatagrams") + after("Udp6OutDatagrams"),
  };
}

function read(namespace: Namespace, ...names: string[]): string | undefined {
  let text = "";
  for (const name of names) {
    try {
      text += namespace.readProc(name);
    } catch (error) {
      // A kernel without IPv6 has no files for it.
      if ((error as { code?: string }).code !== "ENOENT") return undefined;
    }
  }
  return text;
}
