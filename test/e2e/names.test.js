// Resolving the names of upstreams and of direct destinations.
import assert from "node:assert/strict";
import dgram from "node:dgram";
import { once } from "node:events";
import { test } from "node:test";
import packet from "dns-packet";
import {
  assertEchoes,
  defer,
  defineName,
  echo,
  eventually,
  needsSandbox,
  socksConnect,
  startEcho,
  startSocksUpstream,
  startTurnout,
} from "../support/index.js";

/** The sandbox's name server. A name that `zone` lacks gets no answer at all. */
async function startNameServer(t, zone) {
  const socket = dgram.createSocket("udp4").bind(53, "127.0.0.1");
  await once(socket, "listening");
  defer(t, () => socket.close());
  const asked = [];
  socket.on("message", (bytes, from) => {
    const { id, questions } = packet.decode(bytes);
    const [{ name, type }] = questions;
    asked.push(name);
    if (!zone[name]) return;
    const answers = zone[name]
      .filter((data) => data.includes(":") === (type === "AAAA"))
      .map((data) => ({ name, type, ttl: 60, data }));
    const flags = packet.RECURSION_DESIRED | packet.RECURSION_AVAILABLE;
    socket.send(packet.encode({ id, type: "response", flags, questions, answers }), from.port, from.address);
  });
  return asked;
}

const tryOnce = (t, turnout) => socksConnect(t, turnout, { host: "a.test", port: 7 });
const tryUntilServed = (t, turnout) => eventually(() => tryOnce(t, turnout));

test("names that get no answer hold up no other", needsSandbox, async (t) => {
  const asked = await startNameServer(t, { "good.test": ["127.0.0.1"] });
  const { port } = await startEcho(t);
  const turnout = await startTurnout(t, ["--allow-direct"]);
  const slow = Array.from({ length: 8 }, (_, n) => `slow${n}.test`);
  let refused = 0;
  const refusals = slow.map((host) => socksConnect(t, turnout, { host, port }).catch(({ code }) => ++refused && code));
  await eventually(() => slow.every((name) => asked.includes(name)));
  await assertEchoes(await socksConnect(t, turnout, { host: "good.test", port }));
  assert.ok(refused < slow.length);
  assert.deepEqual(new Set(await Promise.all(refusals)), new Set([4]));
});

test("the hosts file counts, and a name's other addresses are tried", needsSandbox, async (t) => {
  await startNameServer(t, { "both.test": ["127.0.0.9", "::1"] });
  const { port } = await startEcho(t, { host: "::1" });
  defineName("Listed.test", "127.0.0.9", "::1");
  const turnout = await startTurnout(t, ["--allow-direct"]);
  for (const host of ["both.test", "listed.TEST.", "localhost"]) {
    await assertEchoes(await socksConnect(t, turnout, { host, port }));
  }
});

test("an upstream's name is resolved again when its address changes", needsSandbox, async (t) => {
  const zone = { "proxy.test": ["127.0.0.2"] };
  await startNameServer(t, zone);
  const old = await startSocksUpstream(t, { host: "127.0.0.2", serve: echo });
  const turnout = await startTurnout(t, ["--socks5", `proxy.test:${old.port}`, "--probe", 0]);
  await tryUntilServed(t, turnout);
  old.stop();
  await startSocksUpstream(t, { host: "127.0.0.3", port: old.port, serve: echo });
  zone["proxy.test"] = ["127.0.0.3"];
  await assertEchoes(await tryUntilServed(t, turnout));
});

test("its last address stands while the name server is silent", needsSandbox, async (t) => {
  const zone = { "proxy.test": ["127.0.0.1"] };
  const asked = await startNameServer(t, zone);
  const upstream = await startSocksUpstream(t, { serve: echo });
  const turnout = await startTurnout(t, ["--socks5", `proxy.test:${upstream.port}`, "--probe", 0, "--warm", 0]);
  await tryUntilServed(t, turnout);
  delete zone["proxy.test"];
  upstream.stop();
  asked.length = 0;
  await eventually(() => tryOnce(t, turnout).catch(() => asked.length > 0));
  await startSocksUpstream(t, { port: upstream.port, serve: echo });
  for (let n = 0; n < 5; n++) await assertEchoes(await tryOnce(t, turnout));
});
