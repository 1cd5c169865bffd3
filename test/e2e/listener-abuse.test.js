// Clients that leave at every possible moment, or never pause.
import assert from "node:assert/strict";
import { Duplex } from "node:stream";
import { test } from "node:test";
import { setTimeout as sleep, setImmediate as turn } from "node:timers/promises";
import { Ip } from "../../dist/net/ip.js";
import { Scope } from "../../dist/net/scope.js";
import { TcpSocket } from "../../dist/net/tcp-socket.js";
import {
  assertEchoes,
  inTime,
  local,
  noise,
  startEcho,
  startOrigin,
  startSite,
  tempDir,
  watchDescriptors,
} from "../support/index.js";
import { basic, connectHttp2, connectHttps, EXIT_LOGIN, head, startExit, tunnel } from "../support/proxy-client.js";

const BODY = noise(100_000);
const LOGIN = { "proxy-authorization": basic(EXIT_LOGIN) };

async function after(turns, action) {
  for (let left = turns; left > 0; left--) await turn();
  action();
}

for (const kind of ["folder", "mirror"]) {
  test(`no client that leaves can crash an exit with a ${kind}, make it leak or hold up its drain`, async (t) => {
    const [site, echoing] = await Promise.all([startSite(t), startEcho(t)]);
    const decoy = kind === "mirror" ? site.url : tempDir(t, { "bytes/300000": noise(300_000) });
    const exit = await startExit(t, ["--decoy", decoy, "--allow-dest", "127.0.0.1", "--drain", 100]);
    const user = await connectHttp2(t, exit);
    const { wire } = await tunnel(user, echoing.address);
    const released = watchDescriptors(exit);
    const plain = { ":scheme": "http", ":authority": site.address, ":path": "/bytes/300000", ...LOGIN };
    const requests = [
      { ":path": "/bytes/300000" },
      { ":method": "POST" },
      { ":method": "CONNECT", ":authority": echoing.address },
      { ":method": "CONNECT", ":authority": echoing.address, ...LOGIN },
      plain,
      { ...plain, ":method": "HEAD" },
      { ...plain, ":method": "POST", expect: "100-continue" },
      { ...plain, ":method": "POST", "content-length": 5 },
    ];
    const login = `Proxy-Authorization: ${basic(EXIT_LOGIN)}`;
    const texts = [
      head("GET /bytes/300000").repeat(3),
      `${head("POST /", "Transfer-Encoding: chunked")}5\r\nab`,
      head(`GET http://${site.address}/bytes/300000`, login).repeat(3),
      `${head(`POST http://${site.address}/`, login, "Content-Length: 9")}ab`,
      head(`GET http://${site.address}/`, login, "Connection: upgrade", "Upgrade: websocket"),
      `${head(`CONNECT ${echoing.address}`, login)}early`,
    ];

    for (let round = 0; round < 24; round++) {
      let raw;
      const session = await connectHttp2(t, exit, { openSocket: async (to) => (raw = await local.openSocket(to)) });
      const streams = requests.map((fields) => session.request(fields).on("error", () => {}));
      for (const stream of streams) if (stream.writable) stream.write(BODY);
      const leave = [
        () => raw.resetAndDestroy(),
        () => raw.end(),
        () => session.destroy(),
        () => {
          for (const stream of streams) stream.destroy(new Error("given up"));
          session.close();
        },
      ][round % 4];
      const wires = await Promise.all(texts.map(() => connectHttps(t, exit)));
      await Promise.all([
        after(round * round, leave),
        ...wires.map((each, index) => {
          each.write(texts[index]);
          return after(1 + round * round, () => each.socket.destroy());
        }),
      ]);
    }
    await released();
    await assertEchoes(wire);
    wire.end();
    exit.signal("SIGTERM");
    assert.equal(await inTime(exit.exited, "the exit"), 0);
  });
}

test("an HTTP/2 client that takes no bytes for some seconds keeps its connection", async (t) => {
  const origin = await startOrigin(t);
  const exit = await startExit(t, ["--allow-dest", "127.0.0.1"]);
  const raw = await local.openSocket(exit);
  const valve = new Duplex({ read() {}, write: (bytes, _, done) => raw.write(bytes, done) });
  raw.on("data", (bytes) => valve.push(bytes)).on("error", (error) => valve.destroy(error));
  const session = await connectHttp2(t, exit, { openSocket: () => valve });
  const bytes = noise(16 << 20);
  session.settings({ initialWindowSize: bytes.length });
  session.setLocalWindowSize(bytes.length);
  const { wire } = await tunnel(session, origin.address);
  raw.pause();
  (await origin.accept()).write(bytes);
  await sleep(3500);
  raw.resume();
  assert.ok((await wire.read(bytes.length)).equals(bytes));
});

test("a socket that always has more to read lets others have their turn", async (t) => {
  const { host, port } = await startEcho(t);
  const socket = await TcpSocket.connect({ host: Ip.parse(host), port }, { mark: 0 }, new Scope());
  t.after(() => socket.close());
  socket.unread(Buffer.from("a pipelined request"));
  let othersRan = false;
  setImmediate(() => (othersRan = true));
  for (let reads = 0; reads < 100; reads++) socket.unread(await socket.read());
  assert.ok(othersRan);
  assert.equal(String(await socket.read()), "a pipelined request");
});
