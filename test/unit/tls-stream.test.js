import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { createSecureContext } from "node:tls";
import { pipe } from "../../dist/net/pipe.js";
import { acceptTls, connectTls } from "../../dist/net/tls.js";
import { makeCertificate } from "../support/index.js";

for (const [asking, answering] of [
  ["client", "server"],
  ["server", "client"],
]) {
  test(`a TLS ${asking} that has half-closed may read its answer after the connection has gone`, async (t) => {
    const files = await makeCertificate(t, "proxy.test");
    const [cert, key] = [readFileSync(files.cert), readFileSync(files.key)];
    const [near, far] = pipe();
    const [client, server] = await Promise.all([
      connectTls(near, { ca: cert, servername: "proxy.test" }),
      acceptTls(far, createSecureContext({ cert, key }), ["http/1.1"]),
    ]);
    const links = { client, server };
    const [asker, answerer] = [links[asking].stream(), links[answering].stream()];
    const gone = once(links[asking].socket, "close");
    asker.onBroken = t.mock.fn();
    asker.end();
    assert.equal(await answerer.read(), null);
    await answerer.write(Buffer.from("answer"));
    answerer.close();
    await gone;
    assert.equal(String(await asker.read()), "answer");
    assert.equal(await asker.read(), null);
    assert.equal(asker.onBroken.mock.callCount(), 0);
  });
}
