import { once } from "node:events";
import { lstatSync, statSync, unlinkSync } from "node:fs";
import { connect, type Server } from "node:net";
import { dirname } from "node:path";
import { type Endpoint, formatDestination } from "../net/address.js";
import { messageOf } from "../net/failure.js";
import { inheritedAt } from "../net/inherited.js";

// What `sun_path` holds. Node would cut a longer path short without a word.
const LONGEST_PATH = 107;

const CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: "another program listens there. Stop it, or choose another --stats-bind",
  EADDRNOTAVAIL: "this host has no such address. Give --stats-bind one that it has, such as 127.0.0.1",
  EAFNOSUPPORT: "IPv6 is turned off on this host. Give --stats-bind an IPv4 address",
  EACCES: "permission denied. Give --stats-bind a port above 1023, or a path in a directory that Turnout may write to",
  EROFS: "the file system is read-only. Under systemd, give --stats-bind a path in the unit's RuntimeDirectory",
};

/** Listens on an address or a Unix socket. Rejects with a message that gives cause and fix. */
export async function listen(server: Server, bind: Endpoint | string): Promise<void> {
  try {
    const fd = inheritedAt(typeof bind === "string" ? "unix" : "tcp", bind);
    if (typeof bind === "string" && fd === undefined) await clearSocketPath(bind);
    if (fd !== undefined) server.listen({ fd });
    else server.listen(typeof bind === "string" ? { path: bind } : { host: String(bind.host), port: bind.port });
    await once(server, "listening");
  } catch (error) {
    const place = typeof bind === "string" ? bind : formatDestination(bind);
    const cause = CAUSES[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error);
    throw new Error(`Cannot serve statistics on ${place}: ${cause}.`);
  }
}

/** Removes a socket that nobody listens on, as a crash leaves behind, and nothing else. */
async function clearSocketPath(path: string): Promise<void> {
  if (Buffer.byteLength(path) > LONGEST_PATH) {
    throw new Error(`a socket's path may have ${LONGEST_PATH} bytes at most. Give --stats-bind a shorter one`);
  }
  if (!statSync(dirname(path), { throwIfNoEntry: false })?.isDirectory()) {
    throw new Error(`there is no directory ${dirname(path)}. Create it, or choose another --stats-bind`);
  }
  const existing = lstatSync(path, { throwIfNoEntry: false });
  if (!existing) return;
  if (!existing.isSocket()) {
    throw new Error("a file that is not a socket has that name. Move it away, or choose another --stats-bind");
  }
  if (await isAbandoned(path)) unlinkSync(path);
}

function isAbandoned(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(path, () => {
      socket.destroy();
      resolve(false);
    });
    socket.on("error", (error: NodeJS.ErrnoException) => resolve(error.code === "ECONNREFUSED"));
  });
}
