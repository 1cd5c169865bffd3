// What Turnout says to its upstreams, and when.
import assert from "node:assert/strict";
import { test } from "node:test";
import {
  assertEchoes,
  echo,
  socksAddress,
  socksConnect,
  startHttpUpstream,
  startInFront,
  startSocksUpstream,
  tlsHello,
} from "../support/index.js";

const to = { host: "site.test", port: 7 };
const https = { host: "203.0.113.10", port: 443 };
const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));

test("by default each step waits for the answer to the last", async (t) => {
  const hello = await tlsHello("site.test");
  for (const startUpstream of [startSocksUpstream, startHttpUpstream]) {
    const upstream = await startUpstream(t, { strict: true, delay: 100, serve: echo });
    await assertEchoes(await socksConnect(t, await startInFront(t, [upstream], ["--remote-dns"]), https), hello);
    assert.deepEqual(
      upstream.requests.map(({ early }) => early.length),
      [0],
    );
  }
});

for (const [startUpstream, protocol, replies] of [
  [
    startSocksUpstream,
    "SOCKS5",
    ["192.0.2.1", "2001:db8::1", "n".repeat(255)].map((host) => bytes([5, 0, 0], socksAddress({ host, port: 1 }))),
  ],
  [
    startHttpUpstream,
    "HTTP",
    [
      "HTTP/1.0 200 OK\r\n\r\n",
      "HTTP/1.1 200\n\n",
      "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\n",
      `HTTP/1.1 200 OK\r\n${"Via: 1.1 a-long-chain-of-proxies\r\n".repeat(900)}\r\n`,
    ],
  ],
]) {
  test(`${protocol} replies may be long, come in pieces, or have payload right behind them`, async (t) => {
    const upstream = await startUpstream(t, { serve: echo });
    const turnout = await startInFront(t, [upstream]);
    for (const reply of replies) {
      for (const pieces of reply.length > 300 ? [false] : [false, true]) {
        Object.assign(upstream.script, { pieces, reply: bytes(reply, "\r\n220 ready") });
        const wire = await socksConnect(t, turnout, to);
        wire.end(", ping");
        assert.equal(String(await wire.readAll()), "\r\n220 ready, ping");
      }
    }
  });
}

for (const [startUpstream, key] of [
  [startSocksUpstream, "socks fake handshaking"],
  [startHttpUpstream, "http allow connect payload"],
]) {
  const options = { lines: [`${key} = true`] };

  test(`"${key}" sends a whole TLS hello without waiting, and only once`, async (t) => {
    const hello = await tlsHello("site.test", { padding: 2000 });
    const upstream = await startUpstream(t, { hold: hello.length, serve: echo });
    const wire = await socksConnect(t, await startInFront(t, [upstream], ["--remote-dns"], options), https, {
      first: hello,
    });
    assert.deepEqual(await wire.read(hello.length), hello);
    wire.end();
    assert.equal((await wire.readAll()).length, 0);
    assert.deepEqual(
      upstream.requests.map(({ early }) => early),
      [hello],
    );
  });

  test(`"${key}" holds back any other payload, so that it reaches one upstream at most`, async (t) => {
    const [refusing, working] = [
      await startUpstream(t, { refuse: 1, delay: 100 }),
      await startUpstream(t, { serve: echo }),
    ];
    if (refusing.protocol === "http") refusing.script.refuse = 503;
    const turnout = await startInFront(t, [refusing, working], ["--sniff", "80"], options);
    const wire = await socksConnect(t, turnout, { ...https, port: 80 });
    await assertEchoes(wire, "POST /pay HTTP/1.1\r\nHost: site.test\r\nContent-Length: 0\r\n\r\n");
    assert.equal((await refusing.requests[0].wire.readAll()).length, 0);
  });
}

test("credentials are sent as written, and turn fake handshaking off", async (t) => {
  const login = { user: "ålice", password: "p:w#d;=ß" };
  for (const [startUpstream, prefix, ...more] of [
    [startSocksUpstream, "socks", "socks fake handshaking = true"],
    [startHttpUpstream, "http"],
  ]) {
    const upstream = await startUpstream(t, { ...login, strict: true, serve: echo });
    const lines = [`${prefix} username = ${login.user}`, `${prefix} password = ${login.password}`, ...more];
    await assertEchoes(await socksConnect(t, await startInFront(t, [upstream], [], { lines }), to));
  }
});
