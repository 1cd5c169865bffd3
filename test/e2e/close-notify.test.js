// How a flow ends when its HTTP/1.1 proxy over TLS closes with close_notify, and without as when it is killed.
import assert from "node:assert/strict";
import { test } from "node:test";
import { startBefore, startSecureProxy } from "../support/index.js";

for (const [setting, withoutIt] of [
  ["", "end"],
  ["&tls-close-notify=true", "reset"],
]) {
  test(`with "${setting}", a close without close_notify reaches the client as its ${withoutIt}`, async (t) => {
    const proxy = await startSecureProxy(t, "http/1.1");
    const { open } = await startBefore(t, proxy, proxy.url + setting);
    for (const isKilled of [true, false, true]) {
      const { client, server } = await open();
      await server.write("so far");
      await client.readUntil("so far");
      if (isKilled) proxy.connections.at(-1).raw.destroy();
      else server.end();
      await client.readAll();
      assert.equal(client.ending, isKilled ? withoutIt : "end");
    }
  });
}
