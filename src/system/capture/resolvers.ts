import { readFileSync, realpathSync } from "node:fs";
import type { CommandSpec } from "../../net/command.js";

/** The C library hands names to the daemons whose sockets are here, and they would ask from the host's network. */
const DAEMONS = ["/run/nscd", "/var/run/nscd", "/run/systemd/resolve", "/run/avahi-daemon"];

/** Whole folders, because a daemon that restarts makes a new socket. */
export function withoutResolverDaemons(): Pick<CommandSpec, "hidden" | "files"> {
  const hidden = [...new Set(DAEMONS.flatMap(existing))];
  const inHidden = existing("/etc/resolv.conf").filter((path) => hidden.includes(path.slice(0, path.lastIndexOf("/"))));
  return { hidden, files: inHidden.map((path) => [path, readFileSync(path, "utf8")]) };
}

function existing(path: string): string[] {
  try {
    return [realpathSync(path)];
  } catch {
    return [];
  }
}
