// Who listens in this network namespace. Reading it takes no privilege.
import { endianness } from "node:os";
import { Ip } from "../net/ip.js";
import { readProc } from "./proc.js";

const LISTENING = { tcp: "0A", udp: "07" } as const;
const ACCEPTING = "00010000";

export interface Bound {
  readonly network: "tcp" | "udp";
  readonly host: Ip;
  readonly port: number;
  readonly user: number;
  readonly inode: string;
}

export function boundSockets(networks: ReadonlyArray<Bound["network"]> = ["tcp", "udp"]): Bound[] {
  return networks.flatMap((network) =>
    socketsIn(readProc(`/proc/self/net/${network}`) + readProc(`/proc/self/net/${network}6`), network),
  );
}

export function socketsIn(table: string, network: Bound["network"]): Bound[] {
  return table.split("\n").flatMap((line) => {
    const [, local = "", , state, , , , user, , inode = ""] = line.trim().split(/ +/);
    const [, address, port = ""] = /^([\dA-F]{8}|[\dA-F]{32}):([\dA-F]{4})$/.exec(local) ?? [];
    if (address === undefined || state !== LISTENING[network]) return [];
    const bytes = Buffer.from(address, "hex");
    if (endianness() === "LE") bytes.swap32();
    const host = Ip.read(bytes, 0, bytes.length === 4 ? 4 : 6);
    return { network, host, port: Number.parseInt(port, 16), user: Number(user), inode };
  });
}

/** Abstract Unix sockets, each named with its `@`. */
export function abstractSockets(): Array<{ name: string; isAccepting: boolean }> {
  return readProc("/proc/self/net/unix")
    .split("\n")
    .map((line) => line.trim().split(/ +/))
    .flatMap(([, , , flags, , , , name]) => (name?.startsWith("@") ? { name, isAccepting: flags === ACCEPTING } : []));
}
