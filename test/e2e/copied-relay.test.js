// How flows end that are relayed in JavaScript, as those over TLS and HTTP/2 are.
import assert from "node:assert/strict";
import { writeSync } from "node:fs";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { assertEchoes, echo, noise, startBefore, startSecureProxy, watchDescriptors } from "../support/index.js";

const CHUNK = noise(1 << 20);

/** Writes until the way is full, and returns the number of chunks. */
async function fill(wire) {
  let sent = 0;
  for (let moving = true; moving; sent++) {
    assert.ok(sent < 128, "took more than windows and buffers hold, with nowhere to send it");
    moving = await Promise.race([wire.write(CHUNK).then(() => true), sleep(400, false)]);
  }
  return sent;
}

async function start(t, alpn, args = []) {
  const proxy = await startSecureProxy(t, alpn);
  const front = await startBefore(t, proxy, proxy.url, ["--log-level", "debug", ...args]);
  // The connection that HTTP/2 shares stays open.
  const neighbour = await front.open();
  echo(neighbour.server);
  return { ...front, proxy, neighbour: neighbour.client, released: watchDescriptors(front.turnout) };
}

for (const alpn of ["http/1.1", "h2"]) {
  describe(`over ${alpn}`, { concurrency: 3 }, () => {
    for (const [one, other, ending] of [
      ["client", "server", "client-failed"],
      ["server", "client", "upstream-failed"],
    ]) {
      test(`the ${one} half-closes, and a later answer arrives whole`, async (t) => {
        const { open, turnout, released } = await start(t, alpn);
        for (const bytes of [noise(10), noise(3 << 20)]) {
          const flow = await open();
          flow[one].end(bytes);
          assert.ok((await flow[other].readAll()).equals(bytes));
          await sleep(100);
          flow[other].end(bytes);
          assert.ok((await flow[one].readAll()).equals(bytes));
          assert.deepEqual([flow[one].ending, flow[other].ending], ["end", "end"]);
        }
        await turnout.waitForLog(": finished", 2);
        await released();
      });

      test(`the ${one} half-closes and the ${other} stays silent: the ${one} is reset in time`, async (t) => {
        const { open, turnout, released } = await start(t, alpn, ["--half-close-timeout", 0.3]);
        const flow = await open();
        flow[one].end();
        await flow[one].readAll();
        assert.equal(flow[one].ending, "reset");
        await turnout.waitForLog(": timed-out");
        await released();
      });

      test(`the ${one} resets, and the ${other} sees a reset rather than an end`, async (t) => {
        const { open, turnout, neighbour, released } = await start(t, alpn);
        for (const bytes of [noise(10), noise(3 << 20)]) {
          const flow = await open();
          flow[one].write(bytes);
          await flow[other].read(bytes.length);
          flow[one].reset();
          await flow[other].readAll();
          assert.equal(flow[other].ending, "reset");
        }
        await turnout.waitForLog(`: ${ending}`, 2);
        await assertEchoes(neighbour);
        await released();
      });

      test(`a ${other} that stops reading holds the ${one} back, loses nothing, and delays nobody`, async (t) => {
        const { open, neighbour } = await start(t, alpn);
        const flow = await open();
        flow[other].socket.pause();
        let sent = await fill(flow[one]);
        await assertEchoes(neighbour, CHUNK);
        flow[one].end();
        flow[other].socket.resume();
        for (; sent > 0; sent--) assert.ok((await flow[other].read(CHUNK.length)).equals(CHUNK));
        assert.deepEqual([(await flow[other].readAll()).length, flow[other].ending], [0, "end"]);
      });
    }

    test("a client that resets behind a stalled server is let go", async (t) => {
      const { open, turnout, released } = await start(t, alpn);
      const { client, server } = await open();
      server.socket.pause();
      await fill(client);
      client.reset();
      await turnout.waitForLog(": client-failed");
      await released();
    });

    test("a half-closed flow lives for as long as it has traffic", async (t) => {
      const { client, server } = await (await start(t, alpn, ["--half-close-timeout", 2])).open();
      client.end();
      for (const until = performance.now() + 3000; performance.now() < until; await sleep(50)) {
        server.write("tick");
        assert.equal(String(await client.read(4)), "tick");
      }
    });

    test("bytes that are not TLS reset the client", async (t) => {
      const { open, proxy } = await start(t, alpn);
      const { client } = await open();
      writeSync(proxy.connections.at(-1).raw._handle.fd, noise(100));
      await client.readAll();
      assert.equal(client.ending, "reset");
    });
  });
}
