import { readProc } from "./proc.js";

const NUMBERS = { CAP_NET_ADMIN: 12n, CAP_NET_RAW: 13n, CAP_SYS_CHROOT: 18n, CAP_SYS_ADMIN: 21n } as const;

export type Capability = keyof typeof NUMBERS;

/** In this process's own user namespace. */
export function hasCapability(name: Capability): boolean {
  return isInSet("CapEff", name);
}

/** Whether the programs that this process starts get it. Only root's do, or those that inherit it as ambient. */
export function passesOnCapability(name: Capability): boolean {
  return isInSet(process.geteuid?.() === 0 ? "CapEff" : "CapAmb", name);
}

function isInSet(set: "CapEff" | "CapAmb", name: Capability): boolean {
  const bits = new RegExp(`^${set}:\\s*(\\w+)`, "m").exec(readProc("/proc/self/status"))?.[1] ?? 0;
  return ((BigInt(`0x${bits}`) >> NUMBERS[name]) & 1n) === 1n;
}
