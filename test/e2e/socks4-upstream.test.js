import assert from "node:assert/strict";
import { test } from "node:test";
import { socksConnect, startBefore, startOrigin, startTurnout } from "../support/index.js";

const reply = (code) => [0, code, 0, 0, 0, 0, 0, 0];

for (const [scheme, host, request] of [
  ["socks4", "192.0.2.9", "\xc0\0\x02\x09nina\0"],
  ["socks4", "localhost", "\x7f\0\0\x01nina\0"],
  ["socks4a", "192.0.2.9", "\xc0\0\x02\x09nina\0"],
  ["socks4a", "site.test", "\0\0\0\x01nina\0site.test\0"],
]) {
  test(`${scheme} asks for ${host} with its user ID, and keeps what follows the reply`, async (t) => {
    const proxy = await startOrigin(t);
    const { turnout } = await startBefore(t, proxy, `${scheme}://nina@${proxy.address}`);
    const client = socksConnect(t, turnout, { host, port: 7 });
    const server = await proxy.accept();
    assert.equal((await server.read(4 + request.length)).toString("latin1"), `\x04\x01\0\x07${request}`);
    await server.write([...reply(90), 42]);
    assert.deepEqual([...(await (await client).read(1))], [42]);
  });
}

test("a refused user ID is named", async (t) => {
  const proxy = await startOrigin(t);
  const { turnout, connect } = await startBefore(t, proxy, `socks4a://nina@${proxy.address}`);
  await Promise.all([assert.rejects(connect()), proxy.accept().then((server) => server.write(reply(93)))]);
  await turnout.waitForLog('check "socks username"');
});

test("SOCKS4 is no candidate for an IPv6 address", async (t) => {
  const [old, modern] = [await startOrigin(t), await startOrigin(t)];
  const urls = ["--upstream", `socks4a://${old.address}`, "--upstream", `http://${modern.address}?score-base=9999`];
  const turnout = await startTurnout(t, [...urls, "--probe", 0]);
  const client = socksConnect(t, turnout, { host: "2001:db8::1", port: 7 });
  await (await modern.accept()).write("HTTP/1.1 200 OK\r\n\r\n");
  await client;
  assert.equal(old.accepted.length, 0);
});
