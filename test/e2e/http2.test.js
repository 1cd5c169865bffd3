// The life of the connections that HTTP/2 flows share.
import assert from "node:assert/strict";
import { constants, createServer } from "node:http2";
import net from "node:net";
import { describe, test } from "node:test";
import {
  assertEchoes,
  createHost,
  createLab,
  EXEMPT_MARK,
  echo,
  eventually,
  firewalls,
  freePort,
  inTime,
  listen,
  needsSandbox,
  noise,
  REDIRECT_PORT,
  socksConnect,
  startBefore,
  startSecureProxy,
  sysctl,
  withOwner,
} from "../support/index.js";

const times = (count, make) => Promise.all(Array.from({ length: count }, make));

async function start(t, options) {
  const proxy = await startSecureProxy(t, "h2", options);
  return { proxy, ...(await startBefore(t, proxy)) };
}

/** A TCP relay to `proxy` whose `links` can be stopped. With `held` they are until their `go()`. */
async function startValve(t, proxy, held = false) {
  const links = [];
  const valve = await listen(t, (near) => {
    const far = net.connect(proxy.port, proxy.host).on("error", () => {});
    near.on("close", () => far.destroy());
    const link = { go: () => near.pipe(far).pipe(near), stop: () => [near.unpipe(), far.unpipe()] };
    links.push(link);
    if (!held) link.go();
  });
  return { links, url: proxy.url.replace(proxy.address, valve.address) };
}

async function assertWorks({ client, server }) {
  echo(server);
  await assertEchoes(client);
}

describe("HTTP/2 upstreams", { concurrency: 4 }, () => {
  test("a burst of flows shares one handshake, and the server's stream limit opens more", async (t) => {
    const { proxy, connect } = await start(t, { settings: { maxConcurrentStreams: 10 } });
    const clients = await times(10, () => connect());
    assert.equal(proxy.connections.length, 1);
    clients.push(...(await times(15, () => connect())));
    assert.equal(proxy.connections.length, 3);
    proxy.tunnels.forEach(echo);
    await Promise.all(clients.map((client, index) => assertEchoes(client, `flow ${index}`)));
  });

  test("a server that allows no stream is not dialed without end", async (t) => {
    const { proxy, connect, turnout } = await start(t, { settings: { maxConcurrentStreams: 0 } });
    await assert.rejects(connect(), { code: 1 });
    await turnout.waitForLog("takes no requests");
    assert.equal(proxy.connections.length, 1);
  });

  test("after GOAWAY open flows go on, and new ones use a new connection", async (t) => {
    const { proxy, open } = await start(t);
    const old = await open();
    proxy.connections[0].session.goaway();
    await assertWorks(old);
    await assertWorks(await open());
    assert.equal(proxy.connections.length, 2);
    old.client.end();
    await eventually(() => proxy.sockets.size === 1, "the old connection to close");
  });

  const turnAway = {
    REFUSED_STREAM: (stream) => stream.close(constants.NGHTTP2_REFUSED_STREAM),
    "a GOAWAY that crossed it": (stream) => stream.session.goaway(0, 1),
    "a connection that was already lost": (_, proxy) => proxy.connections[0].raw.resetAndDestroy(),
  };
  for (const [what, act] of Object.entries(turnAway)) {
    test(`a request that meets ${what} is sent again`, async (t) => {
      let requests = 0;
      const intercept = (stream) => ++requests === 2 && [act(stream, proxy)];
      const { proxy, open } = await start(t, { intercept });
      await open();
      await assertWorks(await open());
      assert.equal(requests, 3);
    });
  }

  test("a server that refuses every stream is given up on", async (t) => {
    const { connect, turnout } = await start(t, { intercept: (stream) => [turnAway.REFUSED_STREAM(stream)] });
    await assert.rejects(connect(), { code: 1 });
    await turnout.waitForLog("refused the stream");
  });

  const cuts = {
    "RST_STREAM with CANCEL": ({ socket }) => cutWith(socket, constants.NGHTTP2_CANCEL),
    "RST_STREAM with NO_ERROR": ({ socket }) => cutWith(socket, constants.NGHTTP2_NO_ERROR),
    "a connection that ends": (_, { socket }) => socket.end(),
    "a connection that is reset": (_, { raw }) => raw.resetAndDestroy(),
    "GOAWAY with an error": (_, { session }) => session.goaway(constants.NGHTTP2_INTERNAL_ERROR),
  };
  // Node would send END_STREAM first.
  const cutWith = (stream, code) => Object.assign(stream, { _final: (done) => done() }).close(code);
  for (const [what, cut] of Object.entries(cuts)) {
    test(`${what} does not look like the end of a flow`, async (t) => {
      const { proxy, open } = await start(t);
      const { client, server } = await open();
      server.write("partial");
      await client.read(7);
      cut(server, proxy.connections[0]);
      // Sooner than unanswered pings would show it.
      await inTime(client.readAll(), "the cut", 14_000);
      assert.equal(client.ending, "reset");
      await assertWorks(await open());
    });
  }

  test("an answer that is whole stays whole when the server then resets the stream", async (t) => {
    const { client, server } = await (await start(t)).open();
    const bytes = noise(3 << 20);
    client.socket.pause();
    await new Promise((resolve) => server.socket.end(bytes, resolve));
    await eventually(() => server.socket.state.localClose === 1);
    server.socket.close();
    client.socket.resume();
    assert.ok((await client.readAll()).equals(bytes));
    assert.equal(client.ending, "end");
  });

  test("a connection that dies in silence is replaced, and its flows are reset", async (t) => {
    const proxy = await startSecureProxy(t, "h2");
    const valve = await startValve(t, proxy);
    const { open } = await startBefore(t, proxy, valve.url);
    const old = await open();
    valve.links[0].stop();
    await assertWorks(await open());
    assert.equal(old.client.ending, undefined);
    await old.client.readAll();
    assert.equal(old.client.ending, "reset");
  });

  test("flows outlive a short outage", async (t) => {
    const proxy = await startSecureProxy(t, "h2");
    const valve = await startValve(t, proxy);
    const { open } = await startBefore(t, proxy, valve.url);
    const old = await open();
    valve.links[0].stop();
    await open();
    valve.links[0].go();
    await assertWorks(old);
  });

  test("a flow that gives up leaves the shared handshake alone", async (t) => {
    const proxy = await startSecureProxy(t, "h2");
    const valve = await startValve(t, proxy, true);
    const { turnout, open } = await startBefore(t, proxy, valve.url, ["--log-level", "debug"]);
    const first = await socksConnect(t, turnout, { host: "192.0.2.9", port: 443 });
    await eventually(() => valve.links.length === 1);
    const before = turnout.sockets();
    const second = open();
    await eventually(() => turnout.sockets() > before);
    first.reset();
    await turnout.waitForLog("192.0.2.9:443");
    valve.links[0].go();
    await assertWorks(await second);
    assert.equal(valve.links.length, 1);
  });

  test("many stalled flows do not stop new ones", async (t) => {
    const { open } = await start(t);
    const bytes = noise(12 << 20);
    for (let flows = 0; flows < 6; flows++) {
      const { client, server } = await open();
      client.socket.pause();
      server.write(bytes);
    }
    const { client, server } = await open();
    echo(server);
    await assertEchoes(client, noise(2 << 20));
    await assertWorks(await open());
  });

  test("both ends may write more than the connection holds at once", needsSandbox, async (t) => {
    const on = await createHost(t);
    for (const buffer of ["wmem", "rmem"]) await sysctl(on, `ipv4/tcp_${buffer}`, "65536 262144 262144");
    const proxy = await startSecureProxy(t, "h2", { on, settings: { initialWindowSize: 1 << 20 } });
    const { connect } = await startBefore(t, proxy, proxy.url, [], { on });
    const ends = [...(await times(40, () => connect())), ...proxy.tunnels];
    proxy.connections[0].session.setLocalWindowSize(1 << 30);
    const bytes = noise(1 << 19);
    for (const end of ends) end.write(bytes);
    for (const end of ends) assert.ok((await end.read(bytes.length)).equals(bytes));
  });

  test(
    "rules that catch its connection cause no loop, and --mark gets it past them",
    firewalls.nft.needs,
    async (t) => {
      const { gateway, origin } = await createLab(t);
      const proxy = await startSecureProxy(t, "h2", { on: origin, host: "203.0.113.10" });
      await firewalls.nft.load(gateway);
      const where = { on: gateway, port: REDIRECT_PORT };
      await withOwner(async (owner) => {
        const { connect, turnout } = await startBefore(owner, proxy, proxy.url, [], where);
        await assert.rejects(connect(), { code: 1 });
        await turnout.waitForLog("--mark");
      });
      await assertWorks(await (await startBefore(t, proxy, proxy.url, ["--mark", EXEMPT_MARK], where)).open());
    },
  );

  test("many resets retire a connection before the server takes them for an attack", async (t) => {
    const { proxy, open, connect } = await start(t);
    const lasting = await open();
    for (let round = 0; round < 12; round++) await times(100, async () => (await connect()).reset());
    await assertWorks(lasting);
    assert.ok(proxy.connections.length > 1);
  });

  test("flows that time out after a half-close count as resets too", async (t) => {
    const proxy = await startSecureProxy(t, "h2");
    const { open, connect } = await startBefore(t, proxy, proxy.url, ["--half-close-timeout", 0.05]);
    const lasting = await open();
    const leave = async () => {
      const client = await connect();
      client.end();
      await client.readAll();
    };
    for (let round = 0; round < 6; round++) await times(100, leave);
    await assertWorks(lasting);
    assert.ok(proxy.connections.length > 1);
  });

  test("without TLS too, a connection that ends resets its flows at once", async (t) => {
    const server = createServer().on("stream", (stream) => stream.on("error", () => {}).respond({ ":status": 200 }));
    const proxy = await listen(t, (socket) => server.emit("connection", socket));
    const valve = await listen(t, (near) => {
      const far = net.connect(proxy.port, proxy.host).on("error", () => {});
      near
        .on("close", () => far.destroy())
        .pipe(far)
        .pipe(near);
    });
    const { connect } = await startBefore(t, proxy, `h2c://${valve.address}`);
    const client = await connect();
    for (const socket of valve.sockets) socket.unpipe().end();
    await inTime(client.readAll(), "the cut", 14_000);
    assert.equal(client.ending, "reset");
    await connect();
  });

  test("a proxy that says it is full is to blame, and not the destination", async (t) => {
    let error = "connection_limit_reached";
    const intercept = (stream) => [stream.respond({ ":status": 503, "proxy-status": `exit; error=${error}` })];
    const { connect, turnout } = await start(t, { intercept });
    await assert.rejects(connect(), { code: 1 });
    await turnout.waitForLog("it answered 503 (connection limit reached)");
    error = "destination_unavailable";
    await assert.rejects(connect(), { code: 4 });
  });

  test("a server that is down, or speaks something else, is the upstream's fault", async (t) => {
    const old = await startSecureProxy(t, "http/1.1");
    const chatty = await listen(t, (socket) => socket.end("HTTP/1.1 400 Bad Request\r\n\r\n"));
    for (const [url, cause] of [
      [`h2c://127.0.0.1:${freePort()}`, /refused/],
      [`h2c://${chatty.address}`, /HTTP\/2 did not start/],
      [old.url.replace("https", "h2"), /does not offer HTTP\/2/],
      [old.url.replace(old.address, chatty.address), /speaks no TLS/],
    ]) {
      const { turnout, connect } = await startBefore(t, old, url);
      await eventually(
        async () => {
          await assert.rejects(connect(), { code: 1 });
          return turnout.lines("is set aside").some((line) => cause.test(line));
        },
        () => `${cause} from ${turnout}`,
      );
    }
  });
});
