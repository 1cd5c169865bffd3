// For tests of rules, route scripts, the access log and `turnout explain`.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { SocksClient } from "socks";
import { tempDir } from "./files.js";
import { echo } from "./gateway.js";
import { defer } from "./owner.js";
import { startTurnout } from "./turnout.js";
import { startSocksUpstream } from "./upstreams.js";
import { eventually } from "./wait.js";
import { Wire } from "./wire.js";

export const routeHook = (body) => `function route(conn, candidates)\n${body}\nend\n`;

export const parseLines = (text) =>
  text
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line));

/**
 * Turnout with an access log, in front of echoing upstreams `a`, `b` and `c`, which it prefers in that order. `a` and `b`
 * have the capability "near", and `c` has "far". It runs in a folder `cwd` with `rules`, `script` and `users` as files.
 */
export async function startRouted(owner, { rules, script, users, args = [], ...options } = {}) {
  const [a, b, c] = await Promise.all([1, 2, 3].map(() => startSocksUpstream(owner, { serve: echo })));
  const list = Object.entries({ a, b, c })
    .map(([tag, upstream]) => upstream.section(tag, `capabilities = ${tag === "c" ? "far" : "near"}`))
    .join("");
  const given = { list, policy: rules, "route-script": script, "auth-file": users };
  const files = Object.entries(given).filter(([, text]) => text !== undefined);
  const cwd = tempDir(owner, Object.fromEntries(files));
  const flags = [...files.flatMap(([name]) => [`--${name}`, name]), "--probe", 0, "--max-wait", 20];
  const turnout = await startTurnout(owner, [...flags, "--access-log", "access.log", ...args], { cwd, ...options });
  const logPath = join(cwd, "access.log");
  /** The access log's `count`th line. */
  const logged = (count, path = logPath) => eventually(() => parseLines(readFileSync(path, "utf8"))[count - 1]);
  return { turnout, a, b, c, cwd, logPath, logged };
}

/** Makes `first` refuse, and keeps `next` from answering until Turnout has heard that, however busy the machine is. */
export function refuseBefore(first, next) {
  first.script.refuse = 4;
  next.script.each = () => ({ delay: eventually(() => first.requests[0]?.wire.ending) });
}

/** Like `socksConnect`, with a password. */
export async function socksLogIn(owner, proxy, destination, userId, password) {
  const { host, port } = proxy;
  const { socket } = await SocksClient.createConnection({
    proxy: { host, port, type: 5, userId, password },
    command: "connect",
    destination,
  });
  defer(owner, () => socket.destroy());
  return new Wire(socket);
}
