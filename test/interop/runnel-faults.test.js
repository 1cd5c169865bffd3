// What runnel upstreams make of mistakes and failures, against the real server.
import assert from "node:assert/strict";
import net from "node:net";
import { test } from "node:test";
import {
  eventually,
  listen,
  makeCertificate,
  needsSandbox,
  runTurnout,
  socksConnect,
  startEcho,
  startOrigin,
  startTurnout,
  tempFile,
} from "../support/index.js";
import { needsRunnel, RUNNEL_PASSWORD, startRunnel } from "../support/runnel.js";

const options = { ...needsRunnel, ...needsSandbox };
const MODES = ["native-http", "native-mux", "daze-ashe", "daze-baboon", "daze-czar"];
const SHARED_MODES = ["native-mux", "daze-czar"];
const NOT_LET_IN = /refused the password or the time; check "runnel password", and .* clock is within 2 minutes/;

async function serve(t, mode, more) {
  return startRunnel(t, mode, { certificate: await makeCertificate(t, "runnel.test"), ...more });
}

/** A gateway with one upstream for each list of keys. All are tried. */
function front(t, sections, { flags = [], ...more } = {}) {
  const list = tempFile(t, "upstreams.ini", sections.map((lines, i) => `[u${i}]\n${lines.join("\n")}\n`).join(""));
  const usual = ["--list", list, "--probe", 0, "--warm", 0, "--max-wait", 20, "--log-level", "debug"];
  return startTurnout(t, [...usual, ...flags], more);
}

async function assertRefused(t, turnout, to, pattern) {
  await assert.rejects(socksConnect(t, turnout, to), ({ code }) => code > 0);
  await turnout.waitForLog(pattern);
}

async function assertEchoes(wire) {
  await wire.write("ping");
  assert.equal(String(await wire.read(4)), "ping");
}

/** Stands before `server`. `links` are the connections so far, and `mute()` has those drop all in silence. */
async function startWay(t, server) {
  const links = [];
  const way = await listen(t, (near) => {
    const far = net.connect(server.port, server.host).on("error", () => near.destroy());
    near.on("close", () => far.destroy());
    near.setNoDelay().pipe(far.setNoDelay()).pipe(near);
    links.push([near, far]);
  });
  const mute = () => {
    for (const socket of links.flat()) socket.unpipe().resume();
  };
  return { links, mute, lines: server.lines().map((line) => line.replace(server.address, way.address)) };
}

for (const mode of MODES) {
  test(`${mode} names a skewed clock, and shows no password`, options, async (t) => {
    const [server, echo] = [await serve(t, mode), await startEcho(t)];
    const skew = tempFile(t, "skew.cjs", "const { now } = Date; Date.now = () => now() + 600_000;");
    const turnout = await front(t, [server.lines()], { wrapper: ["env", `NODE_OPTIONS=--require=${skew}`] });
    const expected = mode === "daze-baboon" ? /took the password but not the request; check .* clock/ : NOT_LET_IN;
    // daze-czar's verdict needs an answer within a second, and is vaguer without one.
    await eventually(async () => {
      await assert.rejects(socksConnect(t, turnout, echo), ({ code }) => code > 0);
      return expected.test(turnout.stderr);
    }, `${expected}`);
    assert.equal(turnout.stderr.includes("only obfuscates (RC4, no integrity)"), mode.startsWith("daze-"));
    assert.ok(!turnout.stderr.includes(RUNNEL_PASSWORD.slice(0, 6)));
  });
}

test("a decoy's 200 is not taken for a tunnel", options, async (t) => {
  const page = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";
  const decoy = await listen(t, (socket) => socket.once("data", () => socket.end(page)));
  const server = await serve(t, "native-http", { decoy: `http://${decoy.address}` });
  const turnout = await front(t, [[...server.lines(), "runnel path = /other"]]);
  await assertRefused(t, turnout, decoy, /answered 200 as a web site does; check that "protocol"/);
});

test("the server's ban on private addresses is named", options, async (t) => {
  const server = await serve(t, "native-http", { allowPrivate: false });
  await assertRefused(t, await front(t, [server.lines()]), await startEcho(t), /--allow-private-targets/);
});

test("daze-czar takes a new connection after 256 flows, and the old one's go on", options, async (t) => {
  const [way, echo] = [await startWay(t, await serve(t, "daze-czar")), await startEcho(t)];
  const turnout = await front(t, [[...way.lines, "runnel streams = 256"]]);
  const first = await socksConnect(t, turnout, echo);
  for (let more = 0; more < 260; more++) {
    const wire = await socksConnect(t, turnout, echo);
    if (more > 250) await assertEchoes(wire);
    wire.reset();
  }
  await assertEchoes(first);
  assert.ok(way.links.length >= 2 && way.links.length < 10, `${way.links.length} connections`);
});

function testEach(modes, name, check) {
  const each = (whole) => Promise.all(modes.map((mode) => whole.test(mode, (t) => check(t, mode))));
  test(name, { ...options, concurrency: true }, each);
}

testEach(SHARED_MODES, "a flow moves on from a shared connection that has died in silence", async (t, mode) => {
  const [way, echo] = [await startWay(t, await serve(t, mode)), await startEcho(t)];
  const turnout = await front(t, [[...way.lines, "runnel streams = 8"]]);
  await assertEchoes(await socksConnect(t, turnout, echo));
  way.mute();
  await assertEchoes(await socksConnect(t, turnout, echo));
});

testEach(["native-http", ...SHARED_MODES], "a plain TCP end on the way is no flow's end", async (t, mode) => {
  const [way, echo] = [await startWay(t, await serve(t, mode)), await startEcho(t)];
  const wire = await socksConnect(t, await front(t, [way.lines]), echo);
  await assertEchoes(wire);
  way.mute();
  for (const [near] of way.links) near.end();
  await wire.readAll();
  assert.equal(wire.ending, "reset");
});

testEach(["daze-ashe", ...SHARED_MODES], "a half-close that is held back ends a silent flow", async (t, mode) => {
  const [server, site] = [await serve(t, mode), await startOrigin(t)];
  const turnout = await front(t, [server.lines()], { flags: ["--half-close-timeout", 1] });
  const client = await socksConnect(t, turnout, site);
  const destination = await site.accept();
  client.end("bye");
  assert.deepEqual([String(await destination.readAll()), destination.ending], ["bye", "end"]);
  await client.readAll();
  assert.equal(client.ending, "reset");
});

test("mistakes in the settings are named, without the password", async () => {
  for (const [flags, expected] of [
    [["--upstream", "native-http://hunter2@127.0.0.1"], /write native-http:\/\/:PASSWORD@HOST/],
    [["--upstream", "daze-ashe://127.0.0.1"], /needs the server's password/],
    [["--upstream", "native-mux://:hunter2@127.0.0.1?path=mux"], /runnel path: expected a path such as \/mux/],
    [["--allow-direct", "--listen", "daze-ashe://:hunter2@127.0.0.1:1443"], /cannot listen for daze-ashe/],
  ]) {
    const { status, stdout, stderr } = await runTurnout(["--port", 2080, ...flags, "check", "--no-bind"]);
    assert.notEqual(status, 0);
    assert.match(stderr, expected);
    assert.doesNotMatch(stdout + stderr, /hunter2/);
  }
});
