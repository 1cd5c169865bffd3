// Many UDP flows that lead nowhere, as from a scan, must cost neither calls, nor TCP, nor an upstream's standing.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { test } from "node:test";
import {
  assertUdpEchoes,
  eventually,
  freePort,
  listen,
  needsSandbox,
  openUdp,
  socksAssociate,
  startUdpEcho,
} from "../support/index.js";
import { startObserved } from "../support/udp-gateway.js";

/** Opens `count` flows of one datagram each, to a server that never answers. */
async function scan(t, turnout, count) {
  const sink = await startUdpEcho(t, { host: "0.0.0.0", answer: () => undefined });
  const scanner = await socksAssociate(t, turnout);
  for (let i = 1; i <= count; i++) {
    scanner.send("anyone?", { host: `127.0.1.${i}`, port: sink.port });
    await eventually(() => sink.senders.length === i);
  }
}

test("a scan does not end a call that is in a pause", needsSandbox, async (t) => {
  const echo = await startUdpEcho(t);
  const turnout = await startObserved(t, ["--allow-direct", "--max-udp-flows", 8]);
  const caller = await socksAssociate(t, turnout);
  await assertUdpEchoes(caller, echo);
  await scan(t, turnout, 20);
  await assertUdpEchoes(caller, echo);
  assert.equal(new Set(echo.senders).size, 1);
  assert.ok((await turnout.flows(13)).every(({ dst_port }) => dst_port !== echo.port));
});

test("calls that are over do not keep new flows from getting their answers", needsSandbox, async (t) => {
  const turnout = await startObserved(t, ["--allow-direct", "--max-udp-flows", 8]);
  const client = await socksAssociate(t, turnout);
  const calls = await Promise.all(Array.from({ length: 8 }, () => startUdpEcho(t)));
  for (const echo of calls) await assertUdpEchoes(client, echo);
  for (let i = 0; i < 2; i++) await assertUdpEchoes(client, await startUdpEcho(t), [1]);
  for (const { dst_port } of await turnout.flows(2)) assert.ok(calls.some(({ port }) => port === dst_port));
});

test("a scan gives way to other clients at --max-connections, and is no fatal error", needsSandbox, async (t) => {
  const turnout = await startObserved(t, ["--allow-direct", "--max-connections", 16, "--exit-on-fatal-error"]);
  await scan(t, turnout, 8);
  const clients = [];
  for (let i = 0; i < 12; i++) clients.push(await socksAssociate(t, turnout));
  const echo = await startUdpEcho(t);
  for (const client of clients) await assertUdpEchoes(client, echo, [1]);
});

/** Two upstreams, of which `a` is preferred and has `lines`, behind a forward to `to`. */
async function forward(t, to, lines, idleSeconds = 10) {
  const at = { host: "127.0.0.1", port: freePort() };
  const list = `[a]\nurl = direct://\n${lines}\n[b]\nurl = direct://\nscore base = 9000\n`;
  const flags = ["--listen", `udp://:${at.port}?to=${to.address}`, "--udp-timeout", idleSeconds];
  return Object.assign(await startObserved(t, flags, { list }), { at });
}

test("a destination that is silent through every upstream counts against none", needsSandbox, async (t) => {
  const sink = await startUdpEcho(t, { port: 53, answer: () => undefined });
  const { at, flows } = await forward(t, sink, "", 4);
  for (const ports of [2, 4]) {
    const client = await openUdp(t);
    await eventually(() => new Set(sink.senders).size >= ports || void client.send("anyone?", at));
  }
  await flows(2);
  (await openUdp(t)).send("anyone?", at);
  assert.equal((await flows(3))[2].upstream, "a");
});

test("an upstream that accepts each flow and then hangs up goes last", needsSandbox, async (t) => {
  const server = await listen(t, (socket) => socket.once("data", () => socket.end()));
  const { at } = await forward(t, await startUdpEcho(t), `udpgw = ${server.address}`);
  assert.equal((await (await openUdp(t)).insist("word", at)).text, "word");
});

test("a repeat does not go through an upstream that a reload has removed", needsSandbox, async (t) => {
  const sink = await startUdpEcho(t, { port: 53, answer: () => undefined });
  const turnout = await forward(t, sink, "");
  const client = await openUdp(t);
  client.send("anyone?", turnout.at);
  await eventually(() => sink.senders.length === 1);
  writeFileSync(`${turnout.cwd}/list`, "[a]\nurl = direct://\n");
  turnout.signal("SIGHUP");
  await turnout.waitForLog("reloaded");
  await eventually(() => sink.senders.length > 20 || void client.send("anyone?", turnout.at));
  assert.equal(new Set(sink.senders).size, 1);
});
