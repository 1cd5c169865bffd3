import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { test } from "node:test";
import { startEntry } from "../support/http3.js";
import {
  defer,
  eventually,
  makeCertificate,
  needsSandbox,
  runTurnout,
  socksConnect,
  startEcho,
  startTurnout,
  tempFile,
} from "../support/index.js";
import { OMNIP_PASSWORD, omnipLines, omnipListener, startOmnipExit } from "../support/omnip.js";
import { udpSocket } from "../support/quic-transport.js";
import { configOf, refusal } from "../support/settings.js";

const REACH = ["--allow-dest", "127.0.0.0/8"];

async function assertEchoes(client) {
  client.write("ping");
  assert.equal(String(await client.read(4)), "ping");
}

const isInitial = (packet) => (packet[0] & 0xb0) === 0x80;

/** Passes each client's packets to `server`. After `cut`, only clients that begin a handshake are heard or answered. */
async function startRelay(t, server) {
  const [ways, heard] = [new Map(), new Set()];
  const spare = await Promise.all(Array.from({ length: 16 }, () => udpSocket(t)));
  let isOpen = true;
  const inside = await udpSocket(t, (packet, { port }) => {
    if (isInitial(packet)) heard.add(port);
    if (!isOpen || !heard.has(port)) return;
    const answer = (bytes) => isOpen && heard.has(port) && inside.send(bytes, port, "127.0.0.1");
    if (!ways.has(port)) ways.set(port, spare.pop().on("message", answer));
    ways.get(port).send(packet, server.port, server.host);
  });
  defer(t, () => {
    isOpen = false;
  });
  return { address: `127.0.0.1:${inside.address().port}`, cut: () => heard.clear(), ways };
}

test("a flow moves to a new connection when the old one has gone silent", needsSandbox, async (t) => {
  const listener = omnipListener("socks5", await makeCertificate(t, "localhost"));
  await startOmnipExit(t, [listener], REACH);
  const [relay, echo] = [await startRelay(t, listener), await startEcho(t)];
  const entry = await startEntry(t, omnipLines("socks5", { ...listener, ...relay }), ["--warm", 0]);
  await assertEchoes(await socksConnect(t, entry, echo));
  relay.cut();
  await assertEchoes(await socksConnect(t, entry, echo));
  assert.ok(relay.ways.size > 1);
});

test("a forward gets only the flows that it is meant for, and is probed by logging in", needsSandbox, async (t) => {
  const [identity, echo] = [await makeCertificate(t, "localhost"), await startEcho(t)];
  const listener = omnipListener("tcp", identity, { more: `&to=${echo.address}` });
  const exit = await startOmnipExit(t, [listener]);
  const lines = [
    ...omnipLines("tcp", listener),
    "omnip to = Mail.test:25, 192.0.2.1:25",
    "[datagrams]",
    ...omnipLines("udp", listener),
    "omnip to = any",
  ];
  const list = tempFile(t, "upstreams.ini", ["[mail]", ...lines, ""].join("\n"));
  const entry = await startTurnout(t, ["--list", list, "--max-wait", 20, "--log-level", "debug"]);
  await entry.waitForLog("upstream mail: delay");
  await entry.waitForLog(/datagrams failed its probe.*carries TCP, not UDP/);
  await assertEchoes(await socksConnect(t, entry, { host: "mail.test", port: 25 }));
  await assertEchoes(await socksConnect(t, entry, { host: "192.0.2.1", port: 25 }));
  await assert.rejects(socksConnect(t, entry, { host: "mail.test", port: 26 }), ({ code }) => code > 0);
  assert.equal(echo.sockets.size, 2);
  assert.deepEqual(entry.lines(/udp\+quic carries no TCP|not in its "omnip to"/), []);
  assert.deepEqual([...entry.lines(OMNIP_PASSWORD), ...exit.lines(OMNIP_PASSWORD)], []);
});

test("a forward that has a udpgw server is still probed by logging in", needsSandbox, async (t) => {
  const listener = omnipListener("tcp", await makeCertificate(t, "localhost"), { more: "&to=127.0.0.1:7300" });
  await startOmnipExit(t, [listener]);
  const lines = ["[gw]", ...omnipLines("tcp", listener, "wrong"), "omnip to = any", "udpgw = 7300", ""];
  const entry = await startTurnout(t, ["--list", tempFile(t, "upstreams.ini", lines.join("\n")), "--max-wait", 20]);
  await entry.waitForLog(/gw failed its probe of its server.*login/);
});

test(
  "a user of --auth-file who is removed opens nothing more, and open flows outlast a drain",
  needsSandbox,
  async (t) => {
    const listener = omnipListener("http", await makeCertificate(t, "localhost"), { login: "" });
    const users = tempFile(t, "users", "nina:one:two\n");
    const exit = await startOmnipExit(t, [listener], [...REACH, "--auth-file", users, "--access-log", "-"]);
    const [entry, echo] = [await startEntry(t, omnipLines("http", listener, "nina:one:two")), await startEcho(t)];
    const client = await socksConnect(t, entry, echo);
    await assertEchoes(client);
    writeFileSync(users, "omar:three\n");
    exit.signal("SIGHUP");
    await exit.waitForLog("reloaded");
    await assert.rejects(socksConnect(t, entry, echo), ({ code }) => code > 0);
    exit.signal("SIGTERM");
    await exit.waitForLog(/drain|stopping/);
    await assertEchoes(client);
    client.end();
    await eventually(() => exit.status === 0, "the end of the drain");
    assert.match(exit.stdout, /nina/);
  },
);

test("omnip retry keeps a server that failed from being asked again", needsSandbox, async (t) => {
  const listener = omnipListener("socks5", await makeCertificate(t, "localhost"));
  const lines = omnipLines("socks5", listener);
  const flags = ["--warm", 0];
  const [patient, eager] = await Promise.all([
    startEntry(t, [...lines, "omnip retry = 3600"], flags),
    startEntry(t, lines, flags),
  ]);
  const echo = await startEcho(t);
  for (const entry of [patient, eager]) await assert.rejects(socksConnect(t, entry, echo));
  await startOmnipExit(t, [listener], REACH);
  await assertEchoes(await socksConnect(t, eager, echo));
  await assert.rejects(socksConnect(t, patient, echo), ({ code }) => code > 0);
});

test("explain lets a forward reach its private destination, but not a proxy's client", needsSandbox, async (t) => {
  const identity = await makeCertificate(t, "localhost");
  const [forward, proxy] = [
    omnipListener("tcp", identity, { more: "&to=10.0.0.1:25" }),
    omnipListener("http", identity),
  ];
  const explain = async ({ url }) =>
    (await runTurnout(["explain", "10.0.0.1:25", "--listen", url, "--allow-direct"])).stdout;
  assert.match(await explain(proxy), /--allow-dest/);
  const allowed = await explain(forward);
  assert.match(allowed, /direct/i);
  assert.doesNotMatch(allowed, /--allow-dest/);
});

test("--decoy draws advice, since these listeners show none", async (t) => {
  const { url } = omnipListener("http", await makeCertificate(t, "localhost"));
  const { warnings } = await configOf(["--listen", url, "--allow-direct", "--decoy", "http://127.0.0.1:8080"]);
  assert.match([...warnings].join("\n"), /--decoy changes nothing/);
});

test("settings that are unsafe or incomplete are refused, without the password", async (t) => {
  const { cert, key } = await makeCertificate(t, "localhost");
  const [at, files] = ["127.0.0.1:3515", `cert=${cert}&key=${key}`];
  const cases = [
    ["--upstream", `socks5+quic://${at}`, /omnip password: it is missing/],
    ["--upstream", `socks5+quic://hunter2@${at}`, /:PASSWORD@/],
    ["--upstream", `tcp+quic://:hunter2@${at}`, /omnip to: the server sends every flow to one place/],
    ["--upstream", `http+quic://:hunter2@${at}?insecure&ca=${cert}`, /would undo "tls ca"/],
    ["--upstream", `http+quic://:hunter2@${at}?cipher=rc4`, /chacha20-poly1305/],
    ["--listen", `socks5+quic://${at}?${files}`, /needs credentials; write :password@/],
    ["--listen", `socks5+quic://:@${at}?${files}`, /password that is not empty/],
    ["--listen", `socks5+quic://hunter2@${at}?${files}`, /expected :password@/],
    ["--listen", `udp+quic://:hunter2@${at}?${files}`, /to=HOST:PORT/],
    ["--listen", `http+quic://:hunter2@${at}?${files}&idle=0`, /idle=SECONDS/],
  ];
  for (const [flag, url, expected] of cases) {
    const message = await refusal(() => configOf(["--port", "2080", "--allow-direct", flag, url]));
    assert.match(message, expected);
    assert.doesNotMatch(message, /hunter2/);
  }
});
