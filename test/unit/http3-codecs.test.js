import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Code, Violation } from "../../dist/protocol/http3/errors.js";
import { encodeFrame, FrameReader, parseId, parseSettings, Type } from "../../dist/protocol/http3/frames.js";
import { decodeHuffman } from "../../dist/protocol/http3/huffman.js";
import { readRequest, readResponse, requestFields, responseFields } from "../../dist/protocol/http3/messages.js";
import { decodeFields, encodeFields } from "../../dist/protocol/http3/qpack.js";
import { encodeVarints, parseVarint } from "../../dist/protocol/varint.js";

const holds = (...args) => fc.assert(fc.property(...args), { seed: 20261220, numRuns: 500 });
const bytes = (constraints) => fc.uint8Array(constraints).map((array) => Buffer.from(array));
const latin1 = (maxLength) => bytes({ maxLength, size: "max" }).map((buffer) => buffer.toString("latin1"));
const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");
const fieldsOf = (object) => Object.entries(object).filter(([, value]) => value !== undefined);

test("varints are read and written as in RFC 9000, appendix A.1", () => {
  for (const [encoded, value] of Object.entries({ "9d7f3e7d": 494878333, "7bbd": 15293, 25: 37 })) {
    assert.equal(encodeVarints(value).toString("hex"), encoded);
    assert.deepEqual(parseVarint(hex(encoded)), { value, used: encoded.length / 2 });
  }
  assert.deepEqual(parseVarint(hex("4025")), { value: 37, used: 2 });
  assert.equal(parseVarint(hex("c2197c5eff14e88c")).value, Number(151288809941952652n));
  const nearPowers = fc.tuple(fc.nat(52), fc.nat(2)).map(([power, offset]) => 2 ** power - 1 + offset);
  holds(fc.oneof(nearPowers, fc.maxSafeNat()), (value) => {
    const encoded = encodeVarints(value);
    assert.deepEqual(parseVarint(encoded), { value, used: encoded.length });
    assert.deepEqual(parseVarint(encoded.subarray(0, -1)), { need: "more" });
  });
});

test("Huffman strings are read as in RFC 7541, appendix C, and bad padding is refused", () => {
  assert.equal(decodeHuffman(hex("f1e3 c2e5 f23a 6ba0 ab90 f4ff")), "www.example.com");
  assert.equal(
    decodeHuffman(hex("d07a be94 1054 d444 a820 0595 040b 8166 e082 a62d 1bff")),
    "Mon, 21 Oct 2013 20:13:21 GMT",
  );
  assert.equal(decodeHuffman(hex("1f")), "a");
  assert.equal(decodeHuffman(hex("fffffff3")), "\n");
  for (const bad of ["18", "1fff", "ff", "ffffffff", "fffffffc1f"])
    assert.equal(decodeHuffman(hex(bad)), undefined, bad);
});

test("field sections use the static table, and survive a round trip", () => {
  assert.deepEqual(decodeFields(hex("0000 510b 2f69 6e64 6578 2e68 746d 6c")), [[":path", "/index.html"]]);
  const known = fieldsOf({ ":method": "CONNECT", ":status": "100", "x-frame-options": "sameorigin" });
  assert.deepEqual(encodeFields(known), hex("0000 cf ff00 ff23"));
  assert.deepEqual(encodeFields([["authorization", "x"]]), hex("0000 7f45 0178"));
  const names = fc.oneof(fc.constantFrom(":status", "cookie", "user-agent", "proxy-authorization"), latin1(200));
  holds(fc.array(fc.tuple(names, fc.oneof(fc.constantFrom("", "200"), latin1(400)))), (fields) => {
    assert.deepEqual(
      decodeFields(encodeFields(fields)),
      fields.map((field) => [...field]),
    );
  });
});

test("a field section that is cut, needs a dynamic table or unpacks to too much is refused", () => {
  const bad = ["", "00", "0100 d1", "0000 80", "0000 10", "0000 4000", "0000 0000", "0000 ff24", "0000 5105 61"];
  for (const section of [...bad, "0000 5181 18", `0000 51 7f${"ff".repeat(20)}00`]) {
    assert.equal(decodeFields(hex(section)).code, Code.decompressionFailed, section);
  }
  assert.equal(decodeFields(hex(`0000${"fa".repeat(1000)}`)).code, Code.excessiveLoad);
  holds(bytes(), (rest) => {
    const result = decodeFields(Buffer.concat([hex("0000"), rest]));
    assert.ok(result instanceof Violation || Array.isArray(result));
  });
});

/** What a reader makes of `stream` cut into chunks of `sizes`, with neighbouring DATA joined. */
function readFrames(stream, sizes) {
  const reader = new FrameReader(1000);
  const frames = [];
  for (let at = 0, turn = 0; at < stream.length; turn++) {
    const chunk = Buffer.from(stream.subarray(at, at + sizes[turn % sizes.length]));
    at += chunk.length;
    reader.add(chunk);
    for (let frame = reader.next(); frame; frame = reader.next()) {
      if (frame instanceof Violation) return { code: frame.code };
      frames.push(frame);
    }
  }
  return { frames: joined(frames), isWhole: reader.isBetweenFrames };
}

function joined(frames) {
  const all = [];
  for (const { type, payload } of frames) {
    const earlier = type === Type.data && all.at(-1)?.type === type ? all.pop().payload : "";
    all.push({ type, payload: earlier + payload.toString("hex") });
  }
  return all;
}

test("frames are found however the stream is cut, and unknown ones lose their payload", () => {
  const types = fc.constantFrom(Type.data, Type.data, Type.headers, Type.goaway, 0x21, 0x1f * 2 ** 40 + 0x21);
  const sizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 1, max: 900 })), { minLength: 1 });
  const payloads = fc.oneof(bytes({ maxLength: 2 }), bytes({ maxLength: 200, size: "max" }));
  holds(fc.array(fc.record({ type: types, payload: payloads }), { minLength: 1 }), sizes, (frames, cuts) => {
    const stream = Buffer.concat(frames.map(({ type, payload }) => encodeFrame(type, payload)));
    const kept = frames.map(({ type, payload }) => ({ type, payload: type > Type.goaway ? hex("") : payload }));
    assert.deepEqual(readFrames(stream, cuts), { frames: joined(kept), isWhole: true });
    assert.equal(readFrames(stream.subarray(0, -1), cuts).isWhole, false);
  });
  holds(bytes(), sizes, (noise, cuts) => assert.deepEqual(readFrames(noise, cuts), readFrames(noise, [100])));
});

test("a frame that would have to be held is refused by its length alone", () => {
  assert.deepEqual(readFrames(encodeVarints(Type.headers, 1001), [9]), { code: Code.excessiveLoad });
  assert.deepEqual(readFrames(encodeVarints(Type.settings, 2 ** 50), [9]), { code: Code.excessiveLoad });
});

test("settings and identifiers are checked", () => {
  assert.deepEqual([...parseSettings(encodeVarints(6, 100, 0x21, 2 ** 40))].flat(), [6, 100, 0x21, 2 ** 40]);
  assert.equal(parseSettings(encodeVarints(6, 1, 6, 1)).code, Code.settingsError);
  assert.equal(parseSettings(encodeVarints(4, 1)).code, Code.settingsError);
  assert.equal(parseSettings(encodeVarints(6)).code, Code.frameError);
  assert.equal(parseId(encodeVarints(400)), 400);
  for (const payload of [encodeVarints(), encodeVarints(4, 4)]) assert.equal(parseId(payload).code, Code.frameError);
});

const GET = { ":method": "GET", ":scheme": "https", ":authority": "site.test", ":path": "/a?b" };

test("heads lose what belongs to the connection, and cookies are joined", () => {
  const connect = { method: "CONNECT", authority: "[2001:db8::1]:443", headers: [["x-a", "b"]] };
  assert.deepEqual(readRequest(requestFields(connect)), connect);
  const more = [
    ["cookie", "a=1"],
    ["te", "trailers"],
    ["cookie", "b=2"],
    ["host", "SITE.test"],
  ];
  assert.deepEqual(readRequest([...fieldsOf(GET), ...more]).headers, [["cookie", "a=1; b=2"]]);
  assert.equal(readRequest(fieldsOf({ ...GET, ":authority": undefined, host: "b.test" })).authority, "b.test");
  const headers = fieldsOf({ ETag: "x", Connection: "close", "Bad Name": "x", "X-Split": "a\r\nb: c" });
  assert.deepEqual(readResponse(responseFields({ status: 204, headers })), { status: 204, headers: [["etag", "x"]] });
});

test("malformed heads are refused", () => {
  const changes = [
    ...[{ ":method": undefined }, { ":method": "GET /x" }, { ":method": "CONNECT" }, { ":scheme": undefined }],
    ...[{ ":path": "" }, { ":path": "*" }, { ":path": "/a b" }, { ":path": "@other.test/" }, { ":status": "200" }],
    ...[{ ":authority": undefined }, { ":authority": "u@site.test" }, { ":authority": "a/b" }, { host: "other.test" }],
    ...[{ Upper: "x" }, { "a b": "x" }, { "": "x" }, { a: "x\r\nb: y" }, { a: "x\n" }, { a: "\0" }],
    ...[{ "transfer-encoding": "chunked" }, { connection: "close" }, { te: "gzip" }, { "content-length": "+1" }],
  ];
  const requests = [
    ...changes.map((change) => fieldsOf({ ...GET, ...change })),
    fieldsOf({ a: "first", ...GET }),
    [...fieldsOf(GET), [":path", "/again"]],
    [...fieldsOf(GET), ["content-length", "1"], ["content-length", "2"]],
  ];
  for (const fields of requests) assert.equal(readRequest(fields).code, Code.messageError, JSON.stringify(fields));
  for (const status of [undefined, "", "101", "20", "2000", "600", "2e2"]) {
    assert.equal(readResponse(fieldsOf({ ":status": status })).code, Code.messageError, status);
  }
});

test("no request that passes can add a line or a word to an HTTP/1.1 head", () => {
  const texts = fc.string({ unit: fc.constantFrom(..."aaaa//: \t\r\n\0\x85"), maxLength: 4 });
  holds(fc.constantFrom(...Object.keys(GET), "x", undefined), texts, (name, text) => {
    const head = readRequest(fieldsOf({ ...GET, ...(name ? { [name]: text } : { [text]: "x" }) }));
    if (head instanceof Violation) return;
    const words = [head.method, head.scheme, head.authority, head.path, ...head.headers.map(([word]) => word)];
    for (const word of words) assert.match(word, /^[^ \t\r\n\0]+$/);
    for (const [, value] of head.headers) assert.doesNotMatch(value, /[\r\n\0]/);
  });
});
