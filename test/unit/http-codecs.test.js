import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { parseHost } from "../../dist/net/address.js";
import { pipe } from "../../dist/net/pipe.js";
import { BodyStream } from "../../dist/protocol/body-stream.js";
import { answerDigest, chooseDigest, parseChallenges } from "../../dist/protocol/digest.js";
import { parseRequestHead, parseResponseHead } from "../../dist/protocol/http.js";
import { ChunkDecoder } from "../../dist/protocol/http-chunks.js";
import * as message from "../../dist/protocol/http-message.js";
import * as socks4 from "../../dist/protocol/socks4.js";
import { Liveness, TICK_MS } from "../../dist/upstream/liveness.js";

const SEEDED = { seed: 20261220, numRuns: 500 };
const holds = (...args) => fc.assert(fc.property(...args), SEEDED);
const bytes = (constraints) => fc.uint8Array(constraints).map((array) => Buffer.from(array));
const latin1 = (text) => Buffer.from(text, "latin1");
const offers = (...values) => parseChallenges(values.map((value) => ["Proxy-Authenticate", value]));

test("a SOCKS4 request survives, however it is cut and whatever follows", () => {
  const hosts = fc.oneof(fc.ipV4(), fc.domain(), fc.constantFrom("0.0.0.0", "0.0.0.1", "0.0.0.255"));
  holds(hosts, fc.nat(65535), fc.string(), bytes(), (host, port, userId, tail) => {
    const destination = { host: parseHost(host), port };
    const request = socks4.encodeRequest(1, destination, userId);
    for (let end = 0; end < request.length; end++) assert.ok(socks4.parseRequest(request.subarray(0, end)).need);
    const parsed = socks4.parseRequest(Buffer.concat([request, tail]));
    assert.deepEqual(parsed, { value: { command: 1, destination, userId }, used: request.length });
  });
  assert.ok(socks4.parseRequest(Buffer.alloc(300, 4)).error);
  assert.equal(socks4.parseRequest(latin1("\x04\x01\0\x07\0\0\0\x01\0a b\0")).value.destination, undefined);
});

test("a body survives any framing and any cuts, and leaves the next message alone", async () => {
  const pieces = fc.array(bytes({ maxLength: 40 }));
  const property = fc.asyncProperty(
    pieces,
    fc.boolean(),
    fc.integer({ min: 1, max: 50 }),
    async (parts, chunked, step) => {
      const whole = Buffer.concat(parts);
      const framing = chunked ? "chunked" : whole.length;
      const written = [];
      const sender = new BodyStream({ write: async (part) => written.push(part) }, "upstream");
      sender.sends(framing);
      for (const part of parts) await sender.write(part);
      sender.close();
      assert.equal(await sender.released, "reusable");

      const wire = Buffer.concat([...written, latin1("NEXT")]);
      const [near, far] = pipe();
      for (let at = 0; at < wire.length; at += step) far.write(wire.subarray(at, at + step));
      far.end();
      const receiver = new BodyStream(near, "client");
      receiver.receives(framing);
      assert.deepEqual([await readAll(receiver), String(await readAll(near))], [whole, "NEXT"]);
    },
  );
  await fc.assert(property, SEEDED);
});

async function readAll(stream) {
  const parts = [];
  for (let part = await stream.read(); part; part = await stream.read()) parts.push(part);
  return Buffer.concat(parts);
}

test("a body that is longer or shorter than promised resets the connection", async () => {
  for (const written of ["ab", "abcd"]) {
    const body = new BodyStream({ write: async () => {}, reset() {} }, "client");
    body.sends(3);
    await body.write(latin1(written)).catch(() => {});
    body.close();
    assert.equal(await body.released, "reset");
  }
});

test("chunks that readers could split differently are refused", () => {
  const texts = ["1\nx\r\n", "1\r\nx\n", "1\r\nxy\r\n", "0x1\r\n", "-1\r\n", "+1\r\n", " 1\r\n", "\r\n", "1;a\rb\r\n"];
  const long = [`${"f".repeat(14)}\r\n`, `1;${"a".repeat(5000)}`, `0\r\n${"A: b\r\n".repeat(20_000)}`];
  for (const text of [...texts, ...long, "0\r\n\n", "0\r\nGET / HTTP/1.1\r\n"]) {
    assert.ok(new ChunkDecoder().decode(latin1(text)).error, JSON.stringify(text.slice(0, 20)));
  }
});

test("a head's framing is found, or refused if it is in doubt", () => {
  const [length, coding] = ["Content-Length:", "Transfer-Encoding:"];
  const request = (lines, minor = 1) =>
    message.requestFraming(parseRequestHead(latin1(`POST / HTTP/1.${minor}\r\n${lines}\r\n\r\n`)).value).framing;
  const good = { "A: b": 0, [`${length} 05`]: 5, [`${length} 5, 5`]: 5, [`${coding}\tChunked`]: "chunked" };
  for (const [lines, framing] of Object.entries(good)) assert.equal(request(lines), framing);
  for (const lines of [
    ...["", "+5", "5, 6", "5 5", "0x5", "1e3", "9".repeat(16), `5\r\n${length} 6`].map((value) => length + value),
    ...["", "gzip, chunked", "chunked, chunked", "\vchunked", "chunked\xa0", "\r\n chunked"].map(
      (value) => coding + value,
    ),
    ...[`${length} 5\r\n${coding} chunked`, "Content-Length : 5", `A: b\r\n ${length} 5`, `A: b\r${length} 5`, "A: \0"],
  ]) {
    assert.equal(request(lines), undefined, JSON.stringify(lines));
  }
  assert.equal(request(`${coding} chunked`, 0), undefined);

  const response = (method, status, ...headers) => message.responseFraming(method, { status, headers }).framing;
  const five = ["content-length", "5"];
  assert.deepEqual(
    [response("GET", 200), response("GET", 200, five), response("HEAD", 200, five), response("GET", 304, five)],
    ["close", 5, 0, 0],
  );
  assert.deepEqual([response("CONNECT", 200, five), response("CONNECT", 403, five)], ["close", 5]);
});

test("Connection cannot strip a body's length", () => {
  const headers = [
    ["Connection", "content-length, A"],
    ["a", "1"],
    ["b", "2"],
    ["Content-Length", "5, 5"],
  ];
  assert.deepEqual(message.endToEnd(headers), [
    ["b", "2"],
    ["Content-Length", "5"],
  ]);
});

test("headers that pass as well formed are read back as they were written", () => {
  const text = fc.string({
    unit: fc.constantFrom("a", "-", ":", " ", "\t", "\r", "\n", "\0", "\xa0", "\u010a"),
    maxLength: 3,
  });
  let passed = 0;
  const property = fc.property(text, text, (name, inner) => {
    const head = { status: 200, headers: [[name, `<${inner}>`]] };
    if (!message.areWellFormed(head.headers)) return;
    passed++;
    assert.deepEqual(parseResponseHead(message.encodeResponseHead(head)).value, head);
  });
  fc.assert(property, { ...SEEDED, numRuns: 5000 });
  assert.ok(passed > 50);
});

test("no parser throws or overreads on damaged input", () => {
  const samples = [
    "\x04\x01\0\x07\0\0\0\x01me\0a.test\0",
    "3;a\r\nabc\r\n0\r\nA: b\r\n\r\n",
    'Digest nonce="a\\"", qop=auth',
  ];
  holds(fc.constantFrom(...samples), fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 }), (sample, changes) => {
    const damaged = latin1(sample);
    for (const [at, value] of changes) damaged[at % damaged.length] = value;
    for (const { used, need, error } of [
      socks4.parseRequest(damaged),
      socks4.parseReply(damaged),
      new ChunkDecoder().decode(damaged),
    ]) {
      assert.ok(need || error || (used > 0 && used <= damaged.length));
    }
    const challenge = chooseDigest(offers(damaged.toString("latin1")));
    const use = { method: "GET", uri: "/", count: 1, cnonce: "c" };
    if (challenge)
      assert.ok(message.areWellFormed([["A", answerDigest(challenge, { username: "é", password: "" }, use)]]));
  });
});

test("Digest gives the answers of RFC 7616", () => {
  const rest =
    'realm="http-auth@example.org", qop="auth, auth-int", nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v"';
  const use = {
    method: "GET",
    uri: "/dir/index.html",
    count: 1,
    cnonce: "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ",
  };
  for (const [algorithm, response] of [
    ["MD5", "8ca523f5e9506fed4657c9700eebdbec"],
    ["SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"],
  ]) {
    const challenge = chooseDigest(
      offers(`Negotiate abc==, Basic realm="Digest x", Digest ${rest}, algorithm=${algorithm}`),
    );
    const answer = answerDigest(challenge, { username: "Mufasa", password: "Circle of Life" }, use);
    assert.ok(answer.includes(`response="${response}"`), answer);
  }
  assert.equal(chooseDigest(offers("Digest nonce=a, qop=auth-int", "Digest realm=a")), undefined);
});

test("quoted parameters survive", () => {
  holds(fc.string(), (realm) => {
    const [first, second] = offers(`Digest realm="${realm.replace(/["\\]/g, "\\$&")}", nonce = n, Basic`);
    assert.deepEqual([...first.parameters, second.scheme], [["realm", realm], ["nonce", "n"], "basic"]);
  });
});

/** The second at which each verdict first falls, when pings are answered after `delayMs`. */
function verdicts(delayMs, eachTick) {
  const due = [];
  let [now, received] = [0, 0];
  const liveness = new Liveness((answered) => due.push({ at: now + delayMs, answered }));
  const first = {};
  for (; now < 120_000; now += TICK_MS) {
    for (; due[0]?.at <= now; received++) due.shift().answered();
    eachTick?.(liveness, now);
    first[liveness.tick(received)] ??= now / 1000;
  }
  return first;
}

test("silence is doubted within seconds of a request, and a slow link is not taken for a dead one", () => {
  assert.deepEqual(
    verdicts(Infinity, (liveness) => liveness.sending(0)),
    { alive: 0, doubtful: 2.5, dead: 15 },
  );
  assert.deepEqual(verdicts(Infinity), { alive: 0, doubtful: 12, dead: 24.5 });
  assert.deepEqual(verdicts(2000), { alive: 0 });
  assert.equal(verdicts(40_000, (liveness, now) => now === 0 && liveness.sending(2 << 20)).dead > 40, true);
});
