// Small facts from /proc.
const { readFileSync } = process.getBuiltinModule("node:fs");

/** Empty if there is no such file. */
export function readProc(path: string): string {
  try {
    return readFileSync(path, "latin1");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return "";
    throw error;
  }
}

/** `name` is a path below /proc/sys/net. */
export function sysctl(name: string): number {
  return Number(readProc(`/proc/sys/net/${name}`));
}

export function hasIpv6(): boolean {
  return /^0{31}1 /m.test(readProc("/proc/self/net/if_inet6"));
}

export function interfaceNames(): string[] {
  return readProc("/proc/self/net/dev").match(/[^\s:]+(?=:)/g) ?? [];
}

/** The TUN interface that a process's descriptor is attached to, if any. */
export function tunNameOf(pid: number | "self", fd: number | string): string | undefined {
  return /^iff:\s*(\S+)/m.exec(readProc(`/proc/${pid}/fdinfo/${fd}`))?.[1];
}
