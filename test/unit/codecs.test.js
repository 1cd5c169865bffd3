import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { formatDestination, parseDestination, parseHost } from "../../dist/net/address.js";
import { Ip, Prefix } from "../../dist/net/ip.js";
import * as http from "../../dist/protocol/http.js";
import * as socks from "../../dist/protocol/socks5.js";
import { parseHelloRecords } from "../../dist/protocol/tls-hello.js";
import { socksAddress, tlsHello } from "../support/index.js";

const holds = (...args) => fc.assert(fc.property(...args), { seed: 20261220, numRuns: 500 });
const bytes = (constraints) => fc.uint8Array(constraints).map((array) => Buffer.from(array));
const hosts = fc.oneof(
  fc.ipV4(),
  fc.ipV6().filter((text) => !text.includes(".")),
  fc.domain(),
);
const ports = fc.integer({ min: 1, max: 65535 });

/** Every proper prefix wants more, and whatever follows the message is left alone. */
function parseFramed(parse, message, tail) {
  for (let length = 0; length < message.length; length++) {
    assert.deepEqual(parse(message.subarray(0, length), Math.max(0, length - 1)), { need: "more" });
  }
  assert.deepEqual(parse(message, message.length - 1), parse(message));
  const parsed = parse(Buffer.concat([message, tail]));
  assert.equal(parsed.used, message.length);
  return parsed.value;
}

test("addresses survive text and bytes", () => {
  holds(hosts, ports, (text, port) => {
    const destination = { host: parseHost(text), port };
    assert.deepEqual(parseDestination(formatDestination(destination)), destination);
    if (typeof destination.host === "string") return;
    const buffer = Buffer.alloc(16);
    destination.host.write(buffer, 0);
    assert.deepEqual(Ip.read(buffer, 0, destination.host.family), destination.host);
  });
});

test("what only looks like a host is not one", () => {
  const texts = [
    "",
    "127.1",
    "0177.0.0.1",
    "0x7f000001",
    "1.0x1",
    "2130706433",
    "a b",
    "a\r\nb",
    "a..b",
    "a\n",
    "é.test",
  ];
  for (const text of [...texts, "fe80::1%lo", `${"a".repeat(64)}.test`]) assert.equal(parseHost(text), undefined, text);
  assert.equal(String(parseHost("::ffff:1.2.3.4")), "1.2.3.4");
  assert.equal(String(parseHost("::1.2.3.4")), "::102:304");
});

test("a prefix holds exactly the addresses that share its bits", () => {
  holds(bytes({ minLength: 16, maxLength: 16 }), fc.nat(128), fc.nat(127), (address, length, flipped) => {
    address[0] |= 0x21;
    const prefix = new Prefix(Ip.read(address, 0, 6), length);
    address[flipped >> 3] ^= 0x80 >> (flipped & 7);
    assert.equal(prefix.contains(Ip.read(address, 0, 6)), flipped >= length);
  });
});

test("SOCKS5 requests and replies are read however they are cut", () => {
  holds(hosts, ports, bytes(), (host, port, tail) => {
    const destination = { host: parseHost(host), port };
    const message = (second) => Buffer.from([5, second, 0, ...socksAddress({ host, port })]);
    assert.deepEqual(parseFramed(socks.parseRequest, message(1), tail), { command: 1, destination });
    assert.equal(parseFramed(socks.parseReply, message(0), tail), 0);
    assert.deepEqual(socks.parseRequest(socks.encodeRequest(1, destination)).value.destination, destination);
  });
});

test("SOCKS5 greetings and credentials are read however they are cut", () => {
  const text = fc.string({ unit: "grapheme", maxLength: 8 });
  holds(bytes({ maxLength: 255 }), text, text, bytes(), (methods, username, password, tail) => {
    assert.deepEqual(parseFramed(socks.parseGreeting, socks.encodeGreeting([...methods]), tail), methods);
    const credentials = { username, password };
    assert.deepEqual(parseFramed(socks.parseCredentials, socks.encodeCredentials(credentials), tail), credentials);
  });
});

test("HTTP heads are read however they are cut, with either line ending", () => {
  const headers = fc.array(fc.tuple(fc.stringMatching(/^[A-Za-z-]{1,12}$/), fc.stringMatching(/^[!-~]{0,20}$/)));
  holds(
    headers,
    fc.constantFrom("\r\n", "\n"),
    fc.integer({ min: 100, max: 599 }),
    bytes(),
    (list, end, status, tail) => {
      const head = (first) => Buffer.from([first, ...list.map((pair) => pair.join(": ")), "", ""].join(end));
      assert.deepEqual(parseFramed(http.parseResponseHead, head(`HTTP/1.1 ${status} Text`), tail), {
        status,
        headers: list,
      });
      const request = { method: "GET", target: "/a?b", headers: list };
      assert.deepEqual(parseFramed(http.parseRequestHead, head("GET /a?b HTTP/1.1"), tail), request);
    },
  );
});

test("other protocols are told from HTTP at their first line", () => {
  for (const first of [
    "SSH-2.0-OpenSSH\r\n",
    "EHLO example.test\r\n",
    "\x13BitTorrent",
    "PRI * HTTP/2.0\r\n",
    "PING\r\n",
  ]) {
    assert.ok(http.parseRequestHead(Buffer.from(first)).error, first);
  }
  assert.ok(http.parseResponseHead(Buffer.from(`HTTP/1.1 200 OK\r\n${"a".repeat(70_000)}`)).error);
});

test("a TLS hello gives its name at any size and in any records", async () => {
  const shapes = fc.record({ padding: fc.nat(3000), recordSize: fc.integer({ min: 1, max: 2000 }) });
  await fc.assert(
    fc.asyncProperty(fc.domain(), shapes, bytes(), async (name, shape, tail) => {
      const hello = parseFramed(parseHelloRecords, await tlsHello(name, shape), tail);
      assert.deepEqual(hello, { serverName: name, alpn: [], earlyData: false });
    }),
    { seed: 20261220, numRuns: 40 },
  );
  assert.equal(parseHelloRecords(await tlsHello("big.test", { padding: 65_000 })).value.serverName, "big.test");
  assert.equal(parseHelloRecords(await tlsHello("a.test", { padding: 1, paddingType: 42 })).value.earlyData, true);
  assert.ok(parseHelloRecords(Buffer.from([22, 3, 1, 0, 4, 1, 1, 0, 1])).error);
});

test("no parser throws or overreads on damaged input", async () => {
  const samples = [
    await tlsHello("example.test"),
    await tlsHello("example.test", { recordSize: 7 }),
    Buffer.from([5, 1, 0, ...socksAddress({ host: "example.test", port: 1 })]),
    Buffer.from([5, 0, 0, ...socksAddress({ host: "::1", port: 1 })]),
    socks.encodeCredentials({ username: "u", password: "p" }),
    Buffer.from("GET / HTTP/1.1\r\nHost: a\r\n\r\n"),
    Buffer.from("HTTP/1.1 200 OK\r\nA: b\r\n\r\n"),
  ];
  const parsers = Object.entries({ ...socks, ...http, parseHelloRecords }).filter(([name]) => name.startsWith("parse"));
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 6 });
  const property = fc.property(fc.constantFrom(...samples), edits, fc.nat(1000), (sample, changes, length) => {
    const damaged = Buffer.from(sample.subarray(0, length));
    for (const [at, value] of changes) damaged[at % sample.length] = value;
    for (const [, parse] of parsers) {
      const { used, need, error } = parse(damaged);
      assert.ok(need || error || (used > 0 && used <= damaged.length));
    }
  });
  fc.assert(property, { seed: 20261220, numRuns: 20_000 });
});
