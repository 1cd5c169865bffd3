// The set-ups that most end-to-end tests start from. Probing is off, so upstreams are tried in the order given.
import assert from "node:assert/strict";
import { tempFile } from "./files.js";
import { EXEMPT_MARK, firewalls, REDIRECT_PORT } from "./firewall.js";
import { createLab } from "./lab.js";
import { startTurnout } from "./turnout.js";
import { startSocksUpstream } from "./upstreams.js";
import { eventually } from "./wait.js";

/** An upstream list that prefers `upstreams` in the order given. Each gets `lines` as further keys. */
export const listOf = (upstreams, ...lines) =>
  upstreams
    .map((upstream, rank) => upstream.section(`u${upstream.port}`, `score base = ${rank * 1e4}`, ...lines))
    .join("");

/** Turnout in front of `upstreams`. `options` are those of `startTurnout`, and `lines` for `listOf`. */
export async function startInFront(owner, upstreams, args = [], { lines = [], ...options } = {}) {
  const list = tempFile(owner, "upstreams.ini", listOf(upstreams, ...lines));
  // On a busy machine a mock can be slower than the default wait. A test of that wait gives its own.
  const defaults = ["--list", list, "--probe", 0, "--max-wait", 20];
  return Object.assign(await startTurnout(owner, [...defaults, ...args], options), { list });
}

/** A lab whose gateway redirects to `turnout`, which has one mock `upstream` on the origin that follows `script`. */
export async function startGateway(owner, args = [], script = { serve: echo }) {
  const lab = await createLab(owner);
  const upstream = await startSocksUpstream(owner, { on: lab.origin, ...script });
  const where = { on: lab.gateway, port: REDIRECT_PORT };
  const [turnout] = await Promise.all([
    startInFront(owner, [upstream], ["--mark", EXEMPT_MARK, ...args], where),
    firewalls.nft.load(lab.gateway),
  ]);
  return { ...lab, upstream, turnout };
}

/** For a mock upstream's `serve`: a destination that sends back all it gets. */
export function echo(wire) {
  if (wire.ending) wire.end(wire.pending);
  else wire.release().pipe(wire.socket);
}

/** Where `upstream` was asked to connect, as "host port". */
export const asked = (upstream) => upstream.requests.map(({ host, port }) => `${host} ${port}`);

export async function assertEchoes(wire, bytes = "ping") {
  const sent = Buffer.from(bytes);
  wire.write(sent);
  assert.ok((await wire.read(sent.length)).equals(sent), "other bytes came back than were sent");
}

/** Sends `first` from the host `from` and waits to be hung up on. Gives the `ending` and what was `received`. */
export async function untilHungUp(owner, from, to, first) {
  try {
    const wire = await from.connect(owner, to, first);
    const received = await wire.readAll();
    wire.close();
    return { ending: wire.ending, received };
  } catch (error) {
    // The reset can come before the client has noticed that it was connected.
    if (error.code !== "ECONNRESET" && error.code !== "EPIPE") throw error;
    return { ending: "reset", received: Buffer.alloc(0) };
  }
}

/** Counts `program`'s descriptors now, and returns a function that waits until it holds at most `more` above that. */
export function watchDescriptors(program, more = 0) {
  const before = program.descriptors() + more;
  const what = () => `${program.descriptors()} descriptors to fall to ${before} in ${program}`;
  return () => eventually(() => program.descriptors() <= before, what);
}
