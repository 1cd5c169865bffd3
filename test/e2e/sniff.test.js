// Reading the name from a redirected connection's first bytes.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import {
  asked,
  assertEchoes,
  defer,
  echo,
  eventually,
  firewalls,
  noise,
  socksConnect,
  startGateway,
  startInFront,
  startSocksUpstream,
  tempFile,
  tlsHello,
  untilHungUp,
} from "../support/index.js";

const ENCRYPTED_CLIENT_HELLO = 0xfe0d;
const get = (host) => `GET / HTTP/1.1\r\nAccept: */*\r\nhOsT: ${host}\r\n\r\n`;

/** Sends `bytes` to the site, checks that they arrive unchanged, and returns where the upstream was asked to go. */
async function send(t, { client, site, upstream }, bytes, { port = 443, host = site.ip4, pieces = 1 } = {}) {
  const sent = Buffer.from(bytes);
  const size = Math.ceil(sent.length / pieces);
  const wire = await client.connect(t, { host, port }, sent.subarray(0, size));
  await wire.dribble(sent.subarray(size), size);
  assert.ok((await wire.read(sent.length)).equals(sent), "the first bytes were changed");
  const targets = asked(upstream);
  upstream.requests.length = 0;
  return targets.join(", ");
}

describe("sniffing", { ...firewalls.nft.needs, concurrency: 2 }, () => {
  test("the name is found however large the hello is and however it is split", async (t) => {
    const lab = await startGateway(t, ["--remote-dns"]);
    for (const [shape, pieces] of [
      [{}, 1],
      [{}, 9],
      [{ padding: 2500 }, 2],
      [{ recordSize: 1 }, 1],
      [{ padding: 2500, recordSize: 100 }, 7],
      [{ padding: 64_000 }, 5],
      [{ padding: 200, paddingType: ENCRYPTED_CLIENT_HELLO }, 1],
    ]) {
      assert.equal(
        await send(t, lab, await tlsHello("site.test", shape), { pieces }),
        "site.test 443",
        JSON.stringify(shape),
      );
    }
    assert.equal(await send(t, lab, await tlsHello("site.test"), { host: lab.site.ip6 }), "site.test 443");
  });

  test("the address stays where there is no usable name, or the name is in --keep-address", async (t) => {
    const lab = await startGateway(t, ["--remote-dns", "--keep-address", "outer.test"]);
    const hellos = await Promise.all(
      [undefined, "198.51.100.77", "2001:db8::7", "outer.test", "CDN.Outer.test"].map((name) => tlsHello(name)),
    );
    const oversized = Buffer.concat([Buffer.from([22, 3, 1, 0, 4, 1, 255, 255, 255]), noise(100_000)]);
    for (const bytes of [...hellos, oversized, "SSH-2.0-client\r\n"]) {
      assert.equal(await send(t, lab, bytes), "203.0.113.10 443");
    }
    assert.equal(await send(t, lab, await tlsHello("notouter.test")), "notouter.test 443");
    assert.equal(await send(t, lab, await tlsHello("site.test"), { port: 8443 }), "203.0.113.10 8443");
  });

  test("the original address is tried when the upstream cannot reach the name", async (t) => {
    const each = ({ host }) => (host === "decoy.test" ? { refuse: 4 } : { serve: echo });
    const lab = await startGateway(t, ["--remote-dns"], { each });
    assert.equal(await send(t, lab, await tlsHello("decoy.test")), "decoy.test 443, 203.0.113.10 443");
  });

  test("a hello that stalls, crawls or is cut short is passed on as it is", async (t) => {
    const { client, site, upstream } = await startGateway(t, ["--remote-dns"]);
    const hello = await tlsHello("site.test", { padding: 2000 });
    const [stalled, crawling, cut] = await Promise.all(
      [1, 2, 3].map(() => client.connect(t, { host: site.ip4, port: 443 })),
    );
    stalled.write(hello.subarray(0, 50));
    cut.end(hello.subarray(0, 50));
    // Each byte comes well within the deadline, so only one deadline over all of them ends the wait.
    let sent = 0;
    const crawl = setInterval(() => crawling.write([hello[sent++]]), 100);
    defer(t, () => clearInterval(crawl));

    assert.deepEqual(await cut.readAll(), hello.subarray(0, 50));
    assert.deepEqual(await stalled.read(50), hello.subarray(0, 50));
    assert.deepEqual(await crawling.read(10), hello.subarray(0, 10));
    await assertEchoes(stalled, hello.subarray(50));
    assert.deepEqual(asked(upstream), Array(3).fill("203.0.113.10 443"));
  });

  test("a server that speaks first is heard, with no wait unless its port is sniffed", async (t) => {
    const serve = (wire) => wire.write("220 ready\r\n");
    const { client, site, upstream } = await startGateway(t, ["--sniff", "587"], { serve });
    const banner = async (port) => (await client.connect(t, { host: site.ip4, port })).readUntil("\r\n");
    // A wait on port 25 would make it finish last every time; a busy machine does so only now and then.
    await eventually(async () => {
      upstream.requests.length = 0;
      const sniffed = await client.connect(t, { host: site.ip4, port: 587 });
      assert.equal(await banner(25), "220 ready\r\n");
      const overtook = asked(upstream).length === 1;
      assert.equal(await sniffed.readUntil("\r\n"), "220 ready\r\n");
      return overtook;
    }, "port 25 to overtake the sniffed port");
  });

  test("--sniff gives TLS and HTTP names to the rules, and leaves the destination alone", async (t) => {
    const rules = tempFile(t, "policy.rules", "dst domain banned.test reject\n");
    const lab = await startGateway(t, ["--sniff", "80,443", "--policy", rules]);
    for (const [port, bytes] of [
      [443, await tlsHello("www.banned.test")],
      [80, get("Banned.test:80")],
    ]) {
      const { received } = await untilHungUp(t, lab.client, { host: lab.site.ip4, port }, bytes);
      assert.equal(received.length, 0);
    }
    assert.equal(await send(t, lab, await tlsHello("site.test")), "203.0.113.10 443");
    assert.equal(await send(t, lab, get("site.test"), { port: 80 }), "203.0.113.10 80");
    assert.equal(await send(t, lab, get("banned.test"), { port: 8080 }), "203.0.113.10 8080");
  });

  test("a client that speaks only after it has been connected is still judged by its name", async (t) => {
    const rules = tempFile(t, "policy.rules", "dst domain banned.test reject\n");
    const { client, site, upstream } = await startGateway(t, ["--sniff", "80", "--remote-dns", "--policy", rules]);
    const connectedInSilence = async (port) => {
      const before = upstream.requests.length;
      const wire = await client.connect(t, { host: site.ip4, port });
      await eventually(() => upstream.requests.length > before);
      return wire;
    };
    const banned = await connectedInSilence(80);
    await banned.write(get("banned.test"));
    assert.equal((await banned.readAll()).length, 0);
    await assertEchoes(await connectedInSilence(443), await tlsHello("late.test"));
    await assertEchoes(await connectedInSilence(80), "\0nameless");
    assert.deepEqual(asked(upstream), ["203.0.113.10 80", "203.0.113.10 443", "late.test 443", "203.0.113.10 80"]);
  });

  test("--remote-dns covers 443 and the --sniff ports, and rules still see the address", async (t) => {
    const rules = tempFile(t, "policy.rules", "dst ip 2001:db8:3::/64 reject\n");
    const lab = await startGateway(t, ["--remote-dns", "--sniff", "80", "--policy", rules]);
    const { received } = await untilHungUp(
      t,
      lab.client,
      { host: lab.site.ip6, port: 443 },
      await tlsHello("site.test"),
    );
    assert.equal(received.length, 0);

    assert.equal(await send(t, lab, await tlsHello("site.test")), "site.test 443");
    assert.equal(await send(t, lab, get("site.test:8080"), { port: 80, pieces: 4 }), "site.test 80");
    assert.equal(await send(t, lab, get("[2001:db8::7]"), { port: 80 }), "203.0.113.10 80");
    assert.equal(await send(t, lab, "GET / HTTP/1.0\r\n\r\n", { port: 80 }), "203.0.113.10 80");
  });
});

test("a SOCKS5 client that gives an address is answered first, so that its hello can be read", async (t) => {
  const upstream = await startSocksUpstream(t, { serve: echo });
  const turnout = await startInFront(t, [upstream], ["--remote-dns"]);
  const hello = await tlsHello("sniffed.test");
  await assertEchoes(await socksConnect(t, turnout, { host: "203.0.113.10", port: 443 }), hello);
  await assertEchoes(await socksConnect(t, turnout, { host: "given.test", port: 443 }), hello);
  assert.deepEqual(asked(upstream), ["sniffed.test 443", "given.test 443"]);
});
