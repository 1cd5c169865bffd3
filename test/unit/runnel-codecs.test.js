import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { encodeBaboonRequest, keyOf, openAshe, Rc4 } from "../../dist/protocol/runnel/daze.js";
import { CZAR, NATIVE_MUX } from "../../dist/protocol/runnel/mux-frames.js";
import { datagramHead, encodeRequest, parseDatagram } from "../../dist/protocol/runnel/native.js";

const counting = (length) => Buffer.from(Array.from({ length }, (_, index) => index));
const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");

test("a native request is signed over method, path, target, time and nonce", () => {
  const site = { host: "a.io:1443", path: "/connect", userAgent: "Mozilla/5.0", password: "secret" };
  const claim = { target: "example.com:443", transport: "tcp", timestamp: 1700000000, nonce: "AAECAwQFBgcICQoLDA0ODw" };
  const [head, body] = String(encodeRequest(site, claim)).split("\r\n\r\n");
  assert.deepEqual(JSON.parse(body), { ...claim, signature: "hgc3Tg9u5N32q2YPh1apidIrtiXh7mQXgoZn9vRnbNE" });
  assert.match(head, new RegExp(`^POST /connect HTTP/1.1\r\n.*Content-Length: ${body.length}\r\n`, "s"));
});

test("a datagram follows its length", () => {
  assert.deepEqual([datagramHead(2), datagramHead(4000)], [hex("0002"), hex("0fa0")]);
  assert.deepEqual(parseDatagram(hex("00 02 68 69 00")), { value: Buffer.from("hi"), used: 4 });
  assert.ok(parseDatagram(hex("00 02 68")).need);
});

test("RC4 gives the keystream of RFC 6229, across calls, and spares its input", () => {
  const [cipher, zeros] = [new Rc4(hex("0102030405")), Buffer.alloc(4)];
  assert.deepEqual([cipher.apply(zeros), cipher.apply(zeros)], [hex("b2396305"), hex("f03dc027")]);
});

test("the daze requests", () => {
  const { request, receiving } = openAshe(keyOf("secret"), counting(32), 1700000000, "a.io:80");
  assert.deepEqual(request, Buffer.concat([counting(32), hex("21f5388bcdf55b36f1c29d9cd804c5681c")]));
  assert.deepEqual(receiving.apply(hex("21")), hex("00"));
  assert.match(
    String(encodeBaboonRequest(keyOf("secret"), counting(16), "a.io:1443")),
    /^POST \/sync .*Authorization: 000102030405060708090a0b0c0d0e0f416f24285978e68e19edebed7416184d\r\n/s,
  );
});

test("the frames of both multiplexed modes", () => {
  assert.deepEqual(NATIVE_MUX.open(1, "a.io:80"), hex("50 4d 01 00000001 00000007 61 2e 69 6f 3a 38 30"));
  assert.equal(NATIVE_MUX.data(1, Buffer.alloc(NATIVE_MUX.longestData)).length, 16384);
  assert.equal(NATIVE_MUX.parse(hex("504d 03 00000000 00000001 21")).value.kind, "pong");
  for (const bad of ["504e 04 00000001 00000000", "504d 08 00000001 00000000", "504d 04 00000001 00004001"]) {
    assert.ok(NATIVE_MUX.parse(hex(bad)).error, bad);
  }
  assert.deepEqual(
    [CZAR.open(7), CZAR.data(7, hex("6869")), CZAR.close(7)],
    ["00070000", "010700026869", "02070000"].map(hex),
  );
  assert.deepEqual(
    [CZAR.ping, CZAR.pong].map((frame) => CZAR.parse(frame).value.kind),
    ["ping", "pong"],
  );
  assert.ok(CZAR.parse(hex("04000000")).error);
});

test("a data frame survives however it is cut, and no bytes make a parser throw", () => {
  const bytes = fc.uint8Array({ maxLength: 300, size: "max" }).map((array) => Buffer.from(array));
  const survives = (framing, id, payload, tail) => {
    const frame = framing.data(id, payload);
    for (let end = 0; end < frame.length; end++) assert.ok(framing.parse(frame.subarray(0, end)).need);
    const expected = { value: { kind: "data", id, payload }, used: frame.length };
    assert.deepEqual(framing.parse(Buffer.concat([frame, tail])), expected);
    assert.ok((framing.parse(tail).used ?? 0) <= tail.length);
  };
  fc.assert(fc.property(fc.constantFrom(NATIVE_MUX, CZAR), fc.nat(255), bytes, bytes, survives));
});
