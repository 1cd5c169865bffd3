// What every upstream protocol must do, whoever wrote the server.
import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { tempFile } from "./files.js";
import { watchDescriptors } from "./gateway.js";
import { freePort } from "./host.js";
import { createLab } from "./lab.js";
import { needsSandbox } from "./needs.js";
import { noise, startOrigin } from "./servers.js";
import { socksConnect } from "./socks.js";
import { startTurnout } from "./turnout.js";
import { eventually } from "./wait.js";

const MIB = 1 << 20;
/** Far more than all the socket buffers and windows on the way can hold. */
const FLOOD_BYTES = 512 * MIB;

const BOTH_WAYS = [
  ["client", "server"],
  ["server", "client"],
];

async function assertArrives(from, to, bytes) {
  const [, arrived] = await Promise.all([from.write(bytes), to.read(bytes.length)]);
  assert.ok(arrived.equals(bytes), "other bytes arrived than were sent");
}

/** Has side `one` of a new flow send and then reset, and gives side `other` once that has reached it. */
async function resetMidway(open, one, other) {
  const flow = await open();
  await assertArrives(flow[one], flow[other], noise(MIB));
  flow[one].reset();
  await flow[other].readAll();
  return flow[other];
}

/** Writes until the way is full, and returns how much that took. */
async function flood({ socket }) {
  const chunk = noise(MIB);
  let written = 0;
  while (written < FLOOD_BYTES) {
    written += chunk.length;
    // No "drain" follows a write that the kernel took whole.
    if (socket.write(chunk)) continue;
    if (!(await Promise.race([once(socket, "drain").catch(() => false), sleep(700, false)]))) break;
  }
  return written;
}

async function assertRefusedWith(lines, pattern, { t, front, site }) {
  const turnout = await front(t, lines);
  const before = site.accepted.length;
  await assert.rejects(socksConnect(t, turnout, site, { from: turnout.on }), ({ code }) => code > 0);
  await turnout.waitForLog(pattern);
  assert.equal(site.accepted.length, before);
}

const CLAUSES = {
  async "large transfers both ways"({ open }) {
    const { client, server } = await open();
    const bytes = noise(16 * MIB);
    await Promise.all([assertArrives(client, server, bytes), assertArrives(server, client, bytes)]);
    server.end("last words");
    assert.deepEqual([String(await client.readAll()), client.ending], ["last words", "end"]);
  },

  async "half-close"({ open }) {
    const bytes = noise(MIB);
    for (const [one, other] of BOTH_WAYS) {
      const flow = await open();
      flow[one].end(bytes);
      assert.ok((await flow[other].readAll()).equals(bytes));
      await sleep(100);
      flow[other].end(bytes);
      assert.ok((await flow[one].readAll()).equals(bytes), `the ${one} lost the answer to its half-close`);
      assert.deepEqual([flow[one].ending, flow[other].ending], ["end", "end"]);
    }
  },

  async "the server speaks first"({ t, site, connect }) {
    const [client] = await Promise.all([
      connect(t, site),
      site.accept().then((server) => server.write("220 hello\r\n")),
    ]);
    assert.equal(await client.readUntil("\r\n"), "220 hello\r\n");
    client.close();
    site.accepted.at(-1).close();
  },

  async refusal({ t, site, connect, open }) {
    await assert.rejects(connect(t, { host: site.host, port: freePort() }), ({ code }) => code > 0);
    const { client, server } = await open();
    await assertArrives(client, server, noise(10));
  },

  "wrong password": (world) => assertRefusedWith(world.peer.wrongPassword, /password|handshake|did not answer/, world),

  "wrong certificate": (world) => assertRefusedWith(world.peer.wrongCertificate, /certificate/, world),

  async abort({ open, peer, turnout }) {
    const neighbour = await open();
    const released = watchDescriptors(turnout, peer.spareConnections);
    for (const [one, other] of BOTH_WAYS) (await resetMidway(open, one, other)).close();
    await assertArrives(neighbour.client, neighbour.server, noise(10));
    await released();
  },

  async "a reset stays a reset"({ open }) {
    await assertResetArrivesAs(open, { client: "reset", server: "reset" });
  },

  async "stalled reader"({ open }) {
    const [down, up, neighbour] = [await open(), await open(), await open()];
    down.client.socket.pause();
    up.server.socket.pause();
    for (const written of await Promise.all([flood(down.server), flood(up.client)])) {
      assert.ok(written < FLOOD_BYTES / 4, `${written / MIB} MiB were taken for a reader that reads nothing`);
    }
    await assertArrives(neighbour.server, neighbour.client, noise(4 * MIB));
    await assertArrives(neighbour.client, neighbour.server, noise(4 * MIB));
    down.client.socket.resume();
    assert.ok((await down.client.read(MIB)).equals(noise(MIB)));
  },

  async reload({ open, turnout }) {
    const { client, server } = await open();
    turnout.signal("SIGHUP");
    await turnout.waitForLog("reloaded");
    await assertArrives(server, client, noise(MIB));
  },

  async "server restart"({ t, peer, site, connect, open }) {
    const old = await open();
    await assertArrives(old.client, old.server, noise(10));
    await peer.restart();
    const client = await eventually(() => connect(t, site), "a connection after the restart");
    // The site may hear of the connection after the client has, and of failed tries too.
    client.write("ping");
    const server = await eventually(() => site.accepted.find(({ pending }) => pending.length > 0), "its first bytes");
    await assertArrives(server, client, noise(10));
  },
};

async function assertResetArrivesAs(open, endings) {
  for (const [one, other] of BOTH_WAYS) {
    const { ending } = await resetMidway(open, one, other);
    assert.equal(ending, endings[one], `after the ${one}'s reset`);
  }
}

/** What a protocol or its only server cannot do: the clause that it weakens, and what must hold in its place. */
const LIMITS = {
  "the client's half-close is not passed on": {
    clause: "half-close",
    async check({ open }) {
      const { client, server } = await open();
      const bytes = noise(MIB);
      client.end(bytes);
      assert.ok((await server.read(MIB)).equals(bytes));
      await sleep(100);
      assert.equal(server.ending, undefined);
      server.end(bytes);
      assert.ok((await client.readAll()).equals(bytes), "the client lost the answer to its half-close");
      await server.readAll();
      assert.deepEqual([client.ending, server.ending], ["end", "end"]);
    },
  },

  "only the server's reset stays a reset": {
    clause: "a reset stays a reset",
    check: ({ open }) => assertResetArrivesAs(open, { client: "end", server: "reset" }),
  },

  "a reset arrives as an end": {
    clause: "a reset stays a reset",
    check: ({ open }) => assertResetArrivesAs(open, { client: "end", server: "end" }),
  },

  "large transfers go one way at a time": {
    clause: "large transfers both ways",
    async check({ open }) {
      const { client, server } = await open();
      const bytes = noise(4 * MIB);
      await assertArrives(client, server, bytes);
      server.end(bytes);
      assert.ok((await client.readAll()).equals(bytes));
      assert.equal(client.ending, "end");
    },
  },

  "a download's last bytes may wait for its end": {
    clause: "large transfers both ways",
    async check({ open }) {
      const { client, server } = await open();
      const bytes = noise(16 * MIB);
      server.end(bytes);
      const [arrived] = await Promise.all([client.readAll(), assertArrives(client, server, bytes)]);
      assert.ok(arrived.equals(bytes), "other bytes arrived than were sent");
      assert.equal(client.ending, "end");
    },
  },

  "a stalled reader is reset if it holds up others": {
    clause: "stalled reader",
    async check({ t, front, peer, site }) {
      // One of its own has no connection that is still busy with another clause.
      const turnout = await front(t, peer.lines);
      const open = async () => ({
        client: await socksConnect(t, turnout, site, { from: turnout.on }),
        server: await site.accept(),
      });
      const [down, neighbour] = [await open(), await open()];
      const port = down.client.socket.pause().localPort;
      const written = await flood(down.server);
      assert.ok(written < FLOOD_BYTES / 4, `${written / MIB} MiB were taken for a reader that reads nothing`);
      const late = await open();
      await assertArrives(late.server, late.client, noise(MIB));
      // More than Turnout could still take in before it stops for the stalled reader.
      down.server.socket.write(noise(16 * MIB));
      await down.server.readAll();
      await assertArrives(neighbour.server, neighbour.client, noise(MIB));
      // Node takes a reset behind unread bytes for an end. Only a reset removes the socket of a client that reads nothing.
      const itsSocket = ["ss", "-Htn", `sport = :${port}`];
      await eventually(async () => (await turnout.on.must(itsSocket)) === "", "the stalled client's reset");
    },
  },
};

/**
 * Declares the contract as a test. `startPeer(t, lab)` starts a server on `lab.origin`, from where it must reach
 * `lab.site`, and gives:
 *
 * - `lines`: the keys of an upstream that uses it.
 * - `wrongPassword`, `wrongCertificate`: the same, but bound to fail in that way. Absent where the protocol has none.
 * - `restart()`: kills the server, and starts it again at the same address.
 * - `flags`: any that Turnout needs.
 * - `spareConnections`: how many idle ones Turnout keeps beside that of an open flow. None unless given.
 * - `oldAfterMs`: for a server that is unsafe on old connections. No clause starts on a Turnout older than this.
 *
 * `options` are node:test's, `without`: the clauses that this server itself does not keep, and `limits`: keys of
 * `LIMITS`.
 */
export function upstreamContract(name, { without = [], limits = [], ...options }, startPeer) {
  for (const limit of limits) assert.ok(limit in LIMITS, `there is no limit "${limit}"`);
  for (const clause of without) assert.ok(clause in CLAUSES, `there is no clause "${clause}"`);
  test(`contract: ${name}`, { ...needsSandbox, ...options }, async (whole) => {
    const lab = await createLab(whole);
    const peer = await startPeer(whole, lab);
    async function front(owner, lines) {
      const list = tempFile(owner, "upstreams.ini", ["[under test]", ...lines, ""].join("\n"));
      const flags = ["--list", list, "--probe", 0, "--warm", 0, ...(peer.flags ?? [])];
      return Object.assign(await startTurnout(owner, flags, { on: lab.gateway, hedges: true }), { on: lab.gateway });
    }
    let turnout;
    let oldAt = 0;
    const connect = (t, to) => socksConnect(t, turnout, to, { from: lab.gateway });
    const applies = { "wrong password": !!peer.wrongPassword, "wrong certificate": !!peer.wrongCertificate };

    for (const [clause, check] of Object.entries(CLAUSES)) {
      if (without.includes(clause) || applies[clause] === false) continue;
      if (performance.now() >= oldAt) {
        turnout = await front(whole, peer.lines);
        oldAt = performance.now() + (peer.oldAfterMs ?? Number.POSITIVE_INFINITY);
      }
      const limit = limits.find((name) => LIMITS[name].clause === clause);
      await whole.test(limit ? `${clause}, but ${limit}` : clause, async (t) => {
        const site = await startOrigin(t, { on: lab.origin, host: lab.site.ip4 });
        const open = async () => ({ client: await connect(t, site), server: await site.accept() });
        await (LIMITS[limit]?.check ?? check)({ t, peer, site, turnout, front, connect, open });
      });
    }
  });
}

/** For `restart`: wraps a function that starts a `Program` at a fixed address. */
export async function restartable(start) {
  let program = await start();
  const restart = async () => {
    await program.kill();
    program = await start();
  };
  return { program, restart };
}
