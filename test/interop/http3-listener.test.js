// The h3 listener, as quic-go's client finds it.
import assert from "node:assert/strict";
import { copyFileSync } from "node:fs";
import { describe, test } from "node:test";
import { EXIT, startH3Exit, towards } from "../support/http3.js";
import {
  askQuicGo,
  assertEchoes,
  eventually,
  freePort,
  makeCertificate,
  needsQuicGo,
  needsSandbox,
  noise,
  sha256,
  socksConnect,
  startEcho,
  startQuicGoClient,
  startSite,
  tempDir,
} from "../support/index.js";
import { needsQuic } from "../support/quic-transport.js";

const connectTo = (address) => ({ method: "CONNECT", url: `https://${address}` });

describe("h3 listener", { ...needsQuic, ...needsQuicGo, ...needsSandbox, concurrency: 3 }, () => {
  test("it wants a login, and says why a destination cannot be had", async (t) => {
    const exit = await startH3Exit(t);
    const site = await startEcho(t);
    for (const login of [undefined, "nina:wrong", "other:secret"]) {
      const { status, headers } = await askQuicGo(towards(exit, { login }), connectTo(site.address));
      assert.equal(status, 407);
      assert.match(String(headers["Proxy-Authenticate"]), /^Basic /);
    }
    assert.equal((await askQuicGo(towards(exit), connectTo(`127.0.0.1:${freePort()}`))).status, 502);
    assert.equal((await askQuicGo(towards(exit), connectTo(`[::1]:${site.port}`))).status, 403);
  });

  test("with a decoy, a stranger sees a web site", async (t) => {
    const exit = await startH3Exit(t, { flags: ["--decoy", tempDir(t, { "index.html": "<h1>Bees</h1>" })] });
    const stranger = towards(exit, { login: "nina:wrong" });
    const page = await askQuicGo(stranger, { method: "GET", url: `https://${EXIT.name}/` });
    assert.deepEqual([page.status, page.body], [200, "<h1>Bees</h1>"]);
    const { status, headers } = await askQuicGo(stranger, connectTo("127.0.0.1:9"));
    assert.deepEqual([status, headers["Proxy-Authenticate"]], [405, undefined]);
  });

  test("plain requests are passed on, with every character of their headers", async (t) => {
    const [exit, site] = await Promise.all([startH3Exit(t), startSite(t)]);
    // Between them, these have the Huffman code of every byte that UTF-8 can have in a header.
    const points = [9, ...Array.from({ length: 0x800 - 32 }, (_, i) => 32 + i).filter((point) => point !== 127)];
    const high = Array.from({ length: 16 }, (_, i) => Math.max(0x800, i << 12));
    const text = `a${String.fromCodePoint(...points, ...high, 0x10000, 0x40000, 0x80000, 0xc0000, 0x100000)}`;
    const headers = { "X-All": [text], Cookie: ["a=1", "b=2"] };
    assert.equal((await askQuicGo(towards(exit), { method: "GET", url: `${site.url}/x?y`, headers })).body, "hello");
    const [{ url, headers: seen }] = site.requests;
    assert.deepEqual([url, seen.cookie, seen["proxy-authorization"]], ["/x?y", "a=1; b=2", undefined]);
    assert.equal(Buffer.from(seen["x-all"], "latin1").toString(), text);
    const body = noise(300_000).toString("base64");
    assert.equal((await askQuicGo(towards(exit), { method: "POST", url: site.url, body })).body, sha256(body));
  });

  test("a login lifts the stream limit", async (t) => {
    const [exit, site] = await Promise.all([startH3Exit(t), startEcho(t)]);
    const client = await startQuicGoClient(t, towards(exit));
    await Promise.all(Array.from({ length: 300 }, async () => assertEchoes(await socksConnect(t, client, site))));
    assert.deepEqual(client.lines("leaving the connection"), []);
  });

  test("SIGHUP brings in a new certificate, and open flows go on", async (t) => {
    const [exit, site, next] = await Promise.all([startH3Exit(t), startEcho(t), makeCertificate(t, EXIT.name)]);
    const flow = await socksConnect(t, await startQuicGoClient(t, towards(exit)), site);
    const ask = () => askQuicGo(towards(exit, { ca: next.cert, login: undefined }), connectTo(site.address));
    await assert.rejects(ask(), /certificate/);
    copyFileSync(next.cert, exit.cert);
    copyFileSync(next.key, exit.key);
    exit.signal("SIGHUP");
    await exit.waitForLog("reloaded");
    assert.equal((await ask()).status, 407);
    await assertEchoes(flow);
  });

  test("SIGTERM sends GOAWAY, and open flows finish whole", async (t) => {
    const [exit, site] = await Promise.all([startH3Exit(t, { flags: ["--drain", 100] }), startEcho(t)]);
    const client = await startQuicGoClient(t, towards(exit));
    const flow = await socksConnect(t, client, site);
    exit.signal("SIGTERM");
    await client.waitUntil(async () => {
      await socksConnect(t, client, site).then((late) => late.end(), Boolean);
      return client.lines("leaving the connection").length > 0;
    }, "word of the GOAWAY");
    const bytes = noise(4 << 20);
    flow.end(bytes);
    assert.ok((await flow.readAll()).equals(bytes));
    assert.equal(flow.ending, "end");
    assert.equal(await eventually(() => exit.status, "the exit"), 0);
  });
});
