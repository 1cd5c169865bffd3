const NUMBERS = { CAP_NET_ADMIN: 12n, CAP_NET_RAW: 13n, CAP_SYS_ADMIN: 21n } as const;

export type Capability = keyof typeof NUMBERS;

/** In this process's own user namespace. */
export function hasCapability(name: Capability): boolean {
  const status = process.getBuiltinModule("node:fs").readFileSync("/proc/self/status", "latin1");
  const effective = BigInt(`0x${/^CapEff:\s*(\w+)/m.exec(status)?.[1] ?? 0}`);
  return ((effective >> NUMBERS[name]) & 1n) === 1n;
}
