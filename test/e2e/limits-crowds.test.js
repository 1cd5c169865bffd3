// Thousands of clients that never finish a handshake, and an honest one among them.
import assert from "node:assert/strict";
import net from "node:net";
import { test } from "node:test";
import { MEMORY_CAP, needsDescriptors, needsMemoryCap } from "../support/caps.js";
import {
  assertEchoes,
  defer,
  echo,
  eventually,
  freePort,
  local,
  makeCertificate,
  needsSandbox,
  socksConnect,
  socksHandshake,
  socksRequest,
  startInFront,
  startSocksUpstream,
  tempFile,
  tlsHello,
} from "../support/index.js";
import { connectHttp2, EXIT_LOGIN, head, readResponse, tunnel } from "../support/proxy-client.js";

const CROWD = 5000;
const BATCH = 100;
const SITE = { host: "203.0.113.10", port: 7 };
const TLS_SITE = { ...SITE, port: 443 };
const CROWDED_SITE = { ...TLS_SITE, host: "203.0.113.11" };
const HELLO = await tlsHello("site.test");
const LONG_HELLO = await tlsHello("site.test", { padding: 62_000 });
const SOCKS_FOR_TLS = Buffer.concat([Buffer.from([5, 1, 0]), socksRequest(CROWDED_SITE)]);
const FILLER = Buffer.from("a");
const options = { ...needsSandbox, ...needsMemoryCap, ...needsDescriptors(2 * CROWD + 2000) };

/** As a TLS server does, the site answers only a whole hello. */
async function serve(wire, { port }) {
  if (port === TLS_SITE.port) {
    if (!(await wire.read(HELLO.length)).equals(HELLO)) return;
    wire.write(HELLO);
  }
  echo(wire);
}

/** The crowd has an upstream of its own, since a mock that it has swamped would keep the honest client out by itself. */
async function start(t, args = [], wrapper = []) {
  const [upstream, crowded, { cert, key }] = await Promise.all([
    startSocksUpstream(t, { serve }),
    startSocksUpstream(t, { serve }),
    makeCertificate(t, "exit.test"),
  ]);
  const secure = { host: "127.0.0.1", port: freePort() };
  const listen = ["--listen", `https://${EXIT_LOGIN}@:${secure.port}?cert=${cert}&key=${key}`];
  const rules = tempFile(t, "rules", `dst ip ${CROWDED_SITE.host} require crowd\ndst ip ${SITE.host} require honest\n`);
  const flags = [...listen, "--allow-dest", SITE.host, "--remote-dns", "--policy", rules, ...args];
  const serving = (mock, whom) => ({
    section: (...lines) => mock.section(...lines, `capabilities = ${whom}`),
    port: mock.port,
  });
  const upstreams = [serving(upstream, "honest"), serving(crowded, "crowd")];
  const turnout = await startInFront(t, upstreams, flags, { wrapper: [...wrapper, ...MEMORY_CAP] });
  return { upstream, crowded, turnout, secure };
}

/** Connects `count` clients that send `first`, and then a byte now and then. Gives those that are still connected. */
async function gather(t, { host, port, localAddress }, first, count = CROWD) {
  const open = new Set();
  const dribble = setInterval(() => {
    for (const socket of open) socket.write(FILLER);
  }, 1000);
  defer(t, () => {
    clearInterval(dribble);
    for (const socket of open) socket.destroy();
  });
  const join = () =>
    new Promise((resolve) => {
      const socket = net.connect({ host, port, localAddress });
      open.add(socket);
      socket.on("error", () => {}).on("close", () => resolve(open.delete(socket)));
      socket.resume().write(first, resolve);
    });
  for (let left = count; left > 0; left -= BATCH)
    await Promise.all(Array.from({ length: Math.min(left, BATCH) }, join));
  return open;
}

/** Waits until the gateway has taken every client out of the kernel's queue. */
const accepted = ({ port }) =>
  eventually(async () => /^LISTEN +0 /.test(await local.must(["ss", "-Hltn", `sport = ${port}`])));

const KINDS = {
  SOCKS: {
    first: Buffer.from([5, 255]),
    honest: async (t, { turnout }) => assertEchoes(await socksConnect(t, turnout, SITE)),
  },
  HTTP: {
    first: "CONNECT site.test:7 HTTP/1.1\r\nX-Slow: ",
    async honest(t, { turnout }) {
      const wire = await local.connect(t, turnout, head(`CONNECT ${SITE.host}:${SITE.port}`));
      assert.equal((await readResponse(wire)).status, 200);
      await assertEchoes(wire);
    },
  },
  "a sniffed hello": {
    first: Buffer.concat([SOCKS_FOR_TLS, LONG_HELLO.subarray(0, 100)]),
    honest: async (t, { turnout }) => assertEchoes(await socksConnect(t, turnout, TLS_SITE), HELLO),
  },
  "TLS to a listener": {
    door: "secure",
    first: LONG_HELLO.subarray(0, 100),
    async honest(t, { secure }) {
      const { status, wire } = await tunnel(await connectHttp2(t, secure), `${SITE.host}:${SITE.port}`);
      assert.equal(status, 200);
      await assertEchoes(wire);
    },
  },
};

const ROOMS = {
  "with room for all": [[], []],
  "past --max-connections": [["--max-connections", 200], []],
  "past the descriptor limit": [[], ["prlimit", "--nofile=512"]],
  "past a descriptor limit that --max-connections ignores": [
    ["--max-connections", 50_000],
    ["prlimit", "--nofile=512"],
  ],
};

for (const [room, [args, wrapper]] of Object.entries(ROOMS)) {
  for (const [kind, { door = "turnout", first, honest }] of Object.entries(KINDS)) {
    test(`${CROWD} clients that dribble ${kind} keep out nobody from their address, ${room}`, options, async (t) => {
      const gateway = await start(t, args, wrapper);
      const earlier = await socksConnect(t, gateway.turnout, SITE);
      await gather(t, gateway[door], first);
      await accepted(gateway[door]);
      await honest(t, gateway);
      await assertEchoes(earlier);
    });
  }
}

test(
  "a flow whose hello never came whole gives way, and one that the site has answered does not",
  options,
  async (t) => {
    const { turnout, upstream, crowded } = await start(t, ["--max-connections", 3]);
    const late = await socksConnect(t, turnout, TLS_SITE, { first: HELLO.subarray(0, 9) });
    await eventually(() => upstream.requests.length === 1);
    late.write(HELLO.subarray(9));
    await late.read(HELLO.length);
    await gather(t, turnout, KINDS["a sniffed hello"].first, 2);
    await eventually(() => crowded.requests.length >= 2);

    await KINDS.SOCKS.honest(t, { turnout });
    await assertEchoes(late);
  },
);

test("an upload that began slowly does not give way, though the site says nothing", options, async (t) => {
  const { turnout, upstream, crowded } = await start(t, ["--max-connections", 3]);
  const upload = await socksConnect(t, turnout, TLS_SITE, { first: HELLO.subarray(0, 9) });
  await eventually(() => upstream.requests.length === 1);
  const [{ wire: site }] = upstream.requests;
  upload.write(Buffer.alloc(200_000));
  await eventually(() => site.pending.length === 9 + 200_000 - HELLO.length);
  await gather(t, turnout, KINDS["a sniffed hello"].first, 2);
  await eventually(() => crowded.requests.length >= 2);

  await KINDS.SOCKS.honest(t, { turnout });
  upload.end("the rest");
  assert.equal(String((await site.readAll()).subarray(-8)), "the rest");
});

test("at --max-connections a crowd pushes out its own, not an older handshake from elsewhere", options, async (t) => {
  const { turnout } = await start(t, ["--max-connections", 12]);
  const slow = await local.connect(t, turnout);
  const crowd = await gather(t, { ...turnout, localAddress: "127.0.0.2" }, KINDS.SOCKS.first, 30);
  await eventually(() => crowd.size <= 12);
  await KINDS.SOCKS.honest(t, { turnout });
  assert.equal(await socksHandshake(slow, SITE), 0);
});

for (const [kind, first] of Object.entries({
  heads: KINDS.HTTP.first.padEnd(60_000, "a"),
  hellos: Buffer.concat([SOCKS_FOR_TLS, LONG_HELLO.subarray(0, 60_000)]),
})) {
  test(`long ${kind} that are left unfinished are bounded together`, options, async (t) => {
    const { turnout } = await start(t);
    await gather(t, turnout, first, 1000);
    await turnout.waitForLog("too many clients have left a long head or hello unfinished");
    await accepted(turnout);
    await KINDS.HTTP.honest(t, { turnout });
  });
}
