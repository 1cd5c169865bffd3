import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { assertEchoes, socksConnect, startBefore, startWebProxy, tlsHello } from "../support/index.js";

async function start(t, script, query = "", login = "nina:secret@") {
  const proxy = await startWebProxy(t, script);
  const front = await startBefore(t, proxy, `http://${login}${proxy.address}${query}`);
  /** The scheme of each request since the last call. */
  const sent = () => proxy.requests.splice(0).map(({ headers }) => headers["proxy-authorization"]?.split(" ")[0]);
  return { ...front, proxy, sent };
}

describe("logging in to an HTTP proxy", { concurrency: 3 }, () => {
  test("a challenge that closes the connection is answered on a new one, and remembered", async (t) => {
    const { connect, sent } = await start(t, { password: "secret" });
    await assertEchoes(await connect());
    assert.deepEqual(sent(), ["Basic", "Digest"]);
    await Promise.all([1, 2, 3].map(async () => assertEchoes(await connect())));
    assert.deepEqual(sent(), ["Digest", "Digest", "Digest"]);
  });

  test("the strongest algorithm is chosen", async (t) => {
    const { connect, proxy } = await start(t, { password: "secret", algorithms: ["MD5", "SHA-256", "ROT13"] });
    await assertEchoes(await connect());
    assert.match(proxy.requests[1].headers["proxy-authorization"], /algorithm=SHA-256/);
  });

  test("a nonce that is stale, or forgotten, is replaced", async (t) => {
    const { connect, proxy, sent } = await start(t, { password: "secret" }, "?auth=digest");
    await connect();
    assert.deepEqual(sent(), [undefined, "Digest"]);
    for (const change of [{ nonce: "two" }, { nonce: "three", forgetful: true }]) {
      Object.assign(proxy.script, change);
      await assertEchoes(await connect());
      await assertEchoes(await connect());
      assert.deepEqual(sent(), ["Digest", "Digest", "Digest"]);
    }
  });

  test("a hello sent behind CONNECT is sent again after a challenge, and arrives once", async (t) => {
    const { turnout } = await start(t, { password: "secret" }, "?allow-connect-payload=true");
    const hello = await tlsHello("site.test");
    const client = await socksConnect(t, turnout, { host: "site.test", port: 443 }, { first: hello });
    client.end();
    assert.ok((await client.readAll()).equals(hello));
  });

  for (const [what, script, query, login, schemes, advice] of [
    ["a wrong password", { password: "other" }, "", undefined, ["Basic", "Digest"], /check "http username"/],
    ["no password", { password: "secret" }, "", "", [undefined], /set "http username"/],
    ["Basic, where it is forbidden", { offer: "Basic realm=a" }, "?auth=digest", undefined, [undefined], /"http auth"/],
    ["Digest, where it is forbidden", { offer: "Digest nonce=a" }, "?auth=basic", undefined, ["Basic"], /"http auth"/],
    ["an unknown scheme", { offer: "NTLM" }, "", undefined, ["Basic"], /Turnout lacks/],
    [
      "no end of stale nonces",
      { offer: "Digest nonce=a, stale=true" },
      "",
      undefined,
      ["Basic", ...Array(4).fill("Digest")],
      /407/,
    ],
  ]) {
    test(`${what} fails the flow, and the log says so`, async (t) => {
      const { connect, turnout, sent } = await start(t, script, query, login);
      await assert.rejects(connect(), { code: 1 });
      assert.deepEqual(sent(), schemes);
      await turnout.waitForLog(advice);
      assert.doesNotMatch(turnout.stderr, /secret/);
    });
  }
});
