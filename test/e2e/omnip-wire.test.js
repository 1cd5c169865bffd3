// Each end against the stream contents of omnip 0.7.6, recorded between its client and its server with the password
// "pw". The destinations' ports are filled in. Where Turnout words a message otherwise, omnip took it in that form.
import assert from "node:assert/strict";
import { test } from "node:test";
import { startEntry } from "../support/http3.js";
import {
  eventually,
  formatAddress,
  freePort,
  local,
  makeCertificate,
  needsSandbox,
  openUdp,
  socksConnect,
  startOrigin,
  startSite,
  startUdpEcho,
} from "../support/index.js";
import { omnipListener, startOmnipExit } from "../support/omnip.js";
import { connect, endpoint, listen, readAll } from "../support/quic-transport.js";

const hex = (text) => Buffer.from(text).toString("hex");
const portOf = ({ port }) => port.toString(16).padStart(4, "0");

const LOGIN = {
  proxy: "0000000f00027077000101007f000001000000",
  tcp: "0000001100027077000101007f000001fb454e0000",
  udp: "0000001100027077000101007f000001fb474e0001",
};
const SUCCESS = "0000000103";
const DATAGRAM = { asked: "00000002010000026869", answered: "00026869" };
const BANNER = "220 hi\r\n";
const [IPV4, IPV6] = ["203.0.113.9", "2001:db8::9"];

const send = (stream, bytes) => stream.write(Buffer.from(bytes, "hex"));

/** Gives the next `length` bytes, in hex. */
async function take(stream, length) {
  let bytes = Buffer.alloc(0);
  while (bytes.length < length) bytes = Buffer.concat([bytes, await stream.read()]);
  stream.unread(bytes.subarray(length));
  return bytes.toString("hex", 0, length);
}

const expect = async (stream, bytes) => assert.equal(await take(stream, bytes.length / 2), bytes);

test("the listeners take what omnip's client sends", needsSandbox, async (whole) => {
  await local.must(["ip", "addr", "add", `${IPV4}/32`, "dev", "lo"]);
  await local.must(["ip", "addr", "add", `${IPV6}/128`, "dev", "lo", "nodad"]);
  const [site4, site6] = [await startOrigin(whole, { host: IPV4 }), await startOrigin(whole, { host: IPV6 })];
  const [own, echo, web] = [
    await startOrigin(whole),
    await startUdpEcho(whole),
    await startSite(whole, { host: IPV4 }),
  ];
  const identity = await makeCertificate(whole, "localhost");
  const listener = (scheme, more) => omnipListener(scheme, identity, { login: ":pw@", more });
  const listeners = {
    proxy: listener("http"),
    tcp: listener("tcp", `&to=${own.address}`),
    udp: listener("udp", `&to=${echo.address}&cipher=aes-256-gcm`),
  };
  const exit = await startOmnipExit(whole, Object.values(listeners), ["--allow-dest", `${IPV4}/32,${IPV6}/128`]);
  const dial = (t, kind, options) =>
    connect(
      t,
      { local: endpoint("127.0.0.1", listeners[kind].port) },
      { alpn: [], trust: { ca: undefined, insecure: true }, ...options },
    );
  async function openStream(t, kind) {
    const quic = await dial(t, kind);
    const first = quic.open();
    await send(first, LOGIN[kind]);
    await expect(first, SUCCESS);
    return quic.open();
  }

  const OK = hex("HTTP/1.1 200 OK\r\n\r\n");
  const GRANTED = "005a000000000000";
  const handshakes = {
    SOCKS5: [site4, "050100", "0500", `05010001cb007109${portOf(site4)}`, "05000001000000000000"],
    "SOCKS4 in 8 bytes": [site4, `0401${portOf(site4)}cb007109`, GRANTED],
    "SOCKS4a with IPv6": [site6, `0401${portOf(site6)}0000000100323030313a6462383a3a3900`, GRANTED],
    "CONNECT without headers": [site4, hex(`CONNECT ${IPV4}:${site4.port} HTTP/1.1\r\n\r\n`), OK],
    "CONNECT with bare IPv6": [site6, hex(`CONNECT ${IPV6}:${site6.port} HTTP/1.1\r\n\r\n`), OK],
  };
  for (const [name, [site, ...messages]] of Object.entries(handshakes)) {
    await whole.test(name, async (t) => {
      const stream = await openStream(t, "proxy");
      const greeted = site.accept().then((server) => server.write(BANNER));
      for (const [turn, bytes] of messages.entries()) await (turn % 2 === 0 ? send : expect)(stream, bytes);
      await greeted;
      await expect(stream, hex(BANNER));
    });
  }

  await whole.test("a plain request with a path alone", async (t) => {
    const stream = await openStream(t, "proxy");
    await send(stream, hex(`GET /a HTTP/1.1\r\nHost: ${web.address}\r\nProxy-Connection: Keep-Alive\r\n\r\n`));
    await expect(stream, hex("HTTP/1.1 200 OK\r\n"));
    assert.equal(web.requests[0].url, "/a");
  });

  await whole.test("tcp+quic", async (t) => {
    await send(await openStream(t, "tcp"), "6869");
    assert.equal(String(await (await own.accept()).read(2)), "hi");
  });

  await whole.test("udp+quic", async (t) => {
    const stream = await openStream(t, "udp");
    await send(stream, DATAGRAM.asked);
    await expect(stream, DATAGRAM.answered);
  });

  await whole.test("a client reaches neither this host nor a UDP relay", async (t) => {
    const before = own.accepted.length;
    for (const [command, reply] of [
      ["01", "0502"],
      ["03", "0507"],
    ]) {
      const stream = await openStream(t, "proxy");
      await send(stream, `05010005${command}00017f000001${portOf(own)}`);
      await expect(stream, `0500${reply}`);
    }
    assert.equal(own.accepted.length, before);
  });

  await whole.test("other tunnels are refused with the reason", async (t) => {
    const logins = [
      ["0000001700027077000001007f0000010001007f000001fb401f00", /inward tunnels/],
      ["0000001700027077000101007f0000010001007f000001fb401f00", /client's choice/],
      ["00000006000270770100", /client's choice/],
      [LOGIN.udp, /carries TCP, not UDP/],
    ];
    for (const [login, why] of logins) {
      const stream = (await dial(t, "tcp")).open();
      await send(stream, login);
      const answer = await readAll(stream);
      assert.equal(answer[4], 2);
      assert.match(String(answer), why);
    }
  });

  await whole.test("a wrong password, none, or an endless message gets no answer", async (t) => {
    for (const login of [LOGIN.proxy.replace("7077", "7078"), "0000000d0000000101007f000001000000", "ffffffff"]) {
      const stream = (await dial(t, "proxy")).open();
      await send(stream, login);
      await assert.rejects(stream.read(), /closed the connection/);
    }
    await exit.waitForLog("password is wrong");
  });

  await whole.test("a stream that comes before the login's end is reset", async (t) => {
    const [before, quic] = [own.accepted.length, await dial(t, "tcp")];
    await send(quic.open(), LOGIN.tcp.slice(0, -2));
    const early = quic.open();
    await send(early, "6869");
    await assert.rejects(early.read(), /reset/);
    assert.equal(own.accepted.length, before);
  });

  await whole.test("a cipher that is set is the only one", async (t) => {
    await dial(t, "udp", { cipher: "aes-256-gcm" });
    await dial(t, "tcp", { cipher: "chacha20-poly1305" });
    await assert.rejects(dial(t, "udp", { cipher: "chacha20-poly1305" }), /TLS handshake failed/);
  });
});

/** Plays omnip's server. Each stream after a login waits in `streams`. */
function startServer(t) {
  const [logins, streams] = [[], []];
  const server = listen(
    t,
    async (stream, quic) => {
      if (stream.id > 0) {
        streams.push(stream);
        return quic.closed;
      }
      logins.push(await take(stream, LOGIN.proxy.length / 2));
      await send(stream, SUCCESS);
    },
    { alpn: [] },
  );
  const url = (scheme, more = "") => `url = ${scheme}+quic://:pw@127.0.0.1:${server.local.port}?insecure${more}`;
  return { url, logins, next: () => eventually(() => streams.shift(), "a stream") };
}

const TO = { host: IPV4, port: 20006 };
const CONVERSATIONS = {
  socks5: ["050100", "0500", "05010001cb0071094e26", "050000017f0000014e38"],
  socks4: ["04014e26cb007109", "005a4e3a7f000001"],
  http: [hex(`CONNECT ${IPV4}:20006 HTTP/1.1\r\nHost: ${IPV4}:20006\r\n\r\n`), hex("HTTP/1.1 200 OK\r\n\r\n")],
  tcp: [],
};
for (const [scheme, messages] of Object.entries(CONVERSATIONS)) {
  test(`${scheme}+quic takes what omnip's server sends, and a site may speak first`, needsSandbox, async (t) => {
    const server = startServer(t);
    const entry = await startEntry(t, [server.url(scheme, scheme === "tcp" ? "&to=any" : "")]);
    const connecting = socksConnect(t, entry, TO);
    const stream = await server.next();
    for (const [turn, bytes] of messages.entries()) await (turn % 2 === 0 ? expect : send)(stream, bytes);
    await send(stream, hex(BANNER));
    const client = await connecting;
    assert.equal(await client.readUntil("\n"), BANNER);
    client.end("bye");
    assert.equal(String(await readAll(stream)), "bye");
    assert.equal(server.logins[0], LOGIN.proxy);
    await entry.waitForLog("tls insecure: the server is not verified");
  });
}

test("udp+quic takes a new stream before omnip stops passing answers on", needsSandbox, async (t) => {
  const server = startServer(t);
  const at = { host: "127.0.0.1", port: freePort() };
  await startEntry(
    t,
    [server.url("udp", "&to=any")],
    ["--listen", `udp://${formatAddress(at.host, at.port)}?to=${IPV4}:9`],
  );
  const client = await openUdp(t);
  const asking = setInterval(() => client.send("hi", at), 200);
  t.after(() => clearInterval(asking));
  await expect(await server.next(), DATAGRAM.asked);
  const second = await server.next();
  clearInterval(asking);
  await expect(second, DATAGRAM.asked);
  await send(second, DATAGRAM.answered);
  assert.equal((await client.next()).text, "hi");
  assert.equal(server.logins[0], LOGIN.proxy.replace(/00$/, "01"));
});
