// What another process has open, as root can see it.
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { interfaceNames, tunNameOf } from "../system/proc.js";

/** A gateway opens its ways in before its connections, of which it can have hundreds of thousands. */
const FIRST_DESCRIPTORS = 1024;

export function holdsSocket(pid: number, inodes: readonly string[]): boolean {
  const links = inodes.map((inode) => `socket:[${inode}]`);
  return anyDescriptor(pid, (fd) => links.includes(readlinkSync(`/proc/${pid}/fd/${fd}`)));
}

/** Whether it is attached to a TUN interface with the name of one in this network namespace. */
export function holdsTun(pid: number): boolean {
  const names = interfaceNames().filter((name) => name !== "lo");
  return anyDescriptor(pid, (fd) => {
    const name = tunNameOf(pid, fd);
    return name !== undefined && names.includes(name);
  });
}

/** Undefined if that process is hidden from this one. */
export function descriptorsOf(pid: number): { used: number; limit: number } | undefined {
  return unlessGone(() => {
    const limit = /^Max open files +(\d+)/m.exec(readFileSync(`/proc/${pid}/limits`, "latin1"))?.[1];
    return limit ? { used: readdirSync(`/proc/${pid}/fd`).length, limit: Number(limit) } : undefined;
  });
}

function anyDescriptor(pid: number, matches: (fd: string) => boolean): boolean {
  const descriptors = unlessGone(() => readdirSync(`/proc/${pid}/fd`)) ?? [];
  return descriptors.some((fd) => Number(fd) < FIRST_DESCRIPTORS && unlessGone(() => matches(fd)));
}

function unlessGone<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}
