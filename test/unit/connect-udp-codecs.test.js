import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Ip } from "../../dist/net/ip.js";
import { pipe } from "../../dist/net/pipe.js";
import { drops } from "../../dist/net/udp/drops.js";
import { CapsuleParser, capsuleHead, LONGEST_PAYLOAD } from "../../dist/protocol/connect-udp/capsules.js";
import { DEFAULT_TEMPLATE, destinationIn, parseTemplate } from "../../dist/protocol/connect-udp/template.js";
import { UdpTunnel } from "../../dist/protocol/connect-udp/tunnel.js";
import { DatagramRouter } from "../../dist/protocol/http3/datagrams.js";
import { Code, Violation } from "../../dist/protocol/http3/errors.js";
import { parseSettings } from "../../dist/protocol/http3/frames.js";
import { readRequest, requestFields } from "../../dist/protocol/http3/messages.js";
import { encodeVarints } from "../../dist/protocol/varint.js";
import { eventually } from "../support/wait.js";

const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");
const bytes = fc.uint8Array({ maxLength: 300 }).map(Buffer.from);
const notZero = fc.integer({ min: 1, max: 2 ** 40 });
const capsule = (type, ...parts) => Buffer.concat([encodeVarints(type, Buffer.concat(parts).length), ...parts]);

/** What a tunnel makes of a stream that comes in `chunks`. */
async function received(chunks) {
  const [near, far] = pipe();
  const payloads = [];
  const before = drops.malformed;
  const ending = new Promise((ended) => {
    new UdpTunnel({ stream: far }, "client").receive({ datagram: (each) => payloads.push(Buffer.from(each)), ended });
  });
  for (const chunk of chunks) if (chunk.length > 0) await near.write(Buffer.from(chunk)).catch(() => {});
  near.end();
  const failure = await ending;
  return { payloads, failure: failure?.message, malformed: drops.malformed - before };
}

test("payloads are found among other capsules and contexts, however the stream is cut", () => {
  const part = fc.oneof(
    bytes.map((payload) => ({ payload, wire: Buffer.concat([capsuleHead(payload.length), payload]) })),
    fc.tuple(notZero, bytes).map(([type, value]) => ({ wire: capsule(type, value) })),
    fc.tuple(notZero, bytes).map(([context, value]) => ({ wire: capsule(0, encodeVarints(context), value) })),
  );
  return fc.assert(
    fc.asyncProperty(fc.array(part), fc.integer({ min: 1, max: 40 }), async (parts, size) => {
      const wire = Buffer.concat(parts.map((each) => each.wire));
      const chunks = Array.from({ length: 1 + wire.length / size }, (_, i) => wire.subarray(i * size, (i + 1) * size));
      const payloads = parts.flatMap(({ payload }) => (payload ? [payload] : []));
      assert.deepEqual(await received(chunks), { payloads, failure: undefined, malformed: 0 });
    }),
  );
});

test("any bytes give the same payloads whole as one by one", () =>
  fc.assert(
    fc.asyncProperty(fc.array(fc.oneof(fc.nat(3), fc.nat(255)), { maxLength: 60 }), async (wire) => {
      assert.deepEqual(await received(wire.map((byte) => [byte])), await received([wire]));
    }),
  ));

test("capsules as the RFCs lay them out", async () => {
  assert.deepEqual(capsuleHead(1200), hex("00 44b1 00"));
  // Integers need not be in their shortest form.
  assert.deepEqual((await received([hex("4000 4004 4000 6869")])).payloads, [Buffer.from("hi")]);
  const withoutContext = await received([hex("00 00  00 01 40  00 01 00")]);
  assert.deepEqual(withoutContext, { payloads: [Buffer.alloc(0)], failure: undefined, malformed: 2 });
  for (const cut of ["00", "00 05 00 61", "17 05 61"]) {
    assert.deepEqual(await received([hex(cut)]), { payloads: [], failure: "what it sent is cut short", malformed: 1 });
  }
});

test("only a payload that UDP could carry is waited for", () => {
  const first = (head) => new CapsuleParser().parse(head);
  assert.deepEqual(first(capsuleHead(LONGEST_PAYLOAD)), { need: "more" });
  assert.match(first(capsuleHead(LONGEST_PAYLOAD + 1)).error, /too long/);
  assert.deepEqual(first(encodeVarints(7, 2 ** 40, 0)), { value: "unknown", used: 10 });
  assert.deepEqual(first(encodeVarints(0, 2 ** 40, 2)), { value: "unknown", used: 10 });
});

test("a destination survives the default template", () => {
  const host = fc.oneof(fc.domain(), fc.ipV4().map(Ip.parse), fc.ipV6().map(Ip.parse));
  const { pathFor } = parseTemplate(DEFAULT_TEMPLATE);
  fc.assert(
    fc.property(fc.record({ host, port: fc.integer({ min: 1, max: 65_535 }) }), (to) => {
      assert.deepEqual(destinationIn(pathFor(to)), { ...to });
    }),
  );
  for (const rest of ["", "a/", "a/0/", "a/65536/", "/1/", "a/1/x", "a%0d%0a/1/", "a%/1/", "fe80%3A%3A1%25eth0/1/"]) {
    assert.equal(destinationIn(`/.well-known/masque/udp/${rest}`), undefined, rest);
  }
});

test("templates", () => {
  const to = { host: Ip.parse("2001:db8::42"), port: 443 };
  const host = "2001%3Adb8%3A%3A42";
  for (const [text, authority, path] of [
    [DEFAULT_TEMPLATE, undefined, `/.well-known/masque/udp/${host}/443/`],
    ["https://a.test:4443/m?h={target_host}&p={target_port}", "a.test:4443", `/m?h=${host}&p=443`],
    ["/m{?other,target_host}{&target_port}{&other}", undefined, `/m?target_host=${host}&target_port=443`],
    ["/{target_port,target_host}{other}", undefined, `/443,${host}`],
  ]) {
    const template = parseTemplate(text);
    assert.deepEqual([template.authority, template.pathFor(to)], [authority, path]);
  }
  const both = "{target_host}/{target_port}";
  for (const text of [both, `/a b/${both}`, `/é/${both}`, `https://me:secret@a.test/${both}`, `https://${both}`]) {
    assert.match(parseTemplate(text), /must be a path/);
  }
  for (const more of ["{+a}", "{/a}", "{a:3}", "{", "#a"]) assert.match(parseTemplate(`/${both}${more}`), /only/);
  assert.match(parseTemplate("/{target_host}"), /needs/);
});

test("HTTP/3 takes a protocol only in a CONNECT with a scheme and a path", () => {
  const request = {
    method: "CONNECT",
    protocol: "connect-udp",
    scheme: "https",
    authority: "a",
    path: "/",
    headers: [],
  };
  assert.deepEqual(readRequest(requestFields(request)), request);
  for (const change of [{ method: "GET" }, { path: undefined }, { protocol: "" }, { protocol: "a b" }]) {
    assert.ok(readRequest(requestFields({ ...request, ...change })) instanceof Violation);
  }
  for (const id of [8, 0x33]) assert.equal(parseSettings(encodeVarints(id, 2)).code, Code.settingsError);
});

test("datagrams that overtake their request wait, within bounds", async () => {
  const [connection, taken] = [{}, []];
  const router = new DatagramRouter(connection, assert.fail);
  const before = { ...drops };
  const lent = Buffer.alloc(2);
  for (let i = 0; i < 40; i++) connection.onDatagram(lent.fill(Buffer.of(i < 39 ? 1 : 2, i)));
  connection.onDatagram(Buffer.alloc(2000, 1));
  router.of(4).receive(([byte]) => taken.push(byte));
  assert.deepEqual(taken, [...Array(39).keys()].slice(8));
  assert.equal(drops.full - before.full, 9);
  await eventually(() => drops.stranger - before.stranger === 1);
  router.of(8).receive(assert.fail);
});
