// The datagrams of SOCKS5 and the frames of udpgw.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { parseHost } from "../../dist/net/address.js";
import { drops } from "../../dist/net/udp/drops.js";
import { encodeHead, parseDatagram } from "../../dist/protocol/socks5-udp.js";
import { detectFraming, FRAMINGS } from "../../dist/protocol/udpgw.js";
import { relayHost } from "../../dist/upstream/socks5-udp.js";
import { wrapDatagram } from "../support/socks-udp.js";
import { udpgw } from "../support/udpgw.js";

const holds = (...args) => fc.assert(fc.property(...args), { seed: 20261220, numRuns: 500 });
const bytes = (constraints) => fc.uint8Array(constraints).map((array) => Buffer.from(array));
const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");
const ips = fc.oneof(
  fc.ipV4(),
  // These begin like one of tun2proxy's addresses.
  fc.constantFrom("1.1.1.1", "3.0.0.9", "4.2.2.2"),
  fc.ipV6().filter((text) => !text.includes(".") && parseHost(text).family === 6),
);
const peersAmong = (host) => fc.record({ host, port: fc.integer({ min: 1, max: 65535 }) });
const PEERS = { tun2proxy: peersAmong(fc.oneof(ips, fc.domain())), badvpn: peersAmong(ips) };
const ids = fc.integer({ min: 0, max: 65535 });
const parsed = ({ host, port }) => ({ host: parseHost(host), port });

function framed(framing, id, peer, payload) {
  let frame;
  framing.sender({ write: (...parts) => (frame = Buffer.concat(parts)) }, id, peer)(payload);
  return frame;
}

test("a SOCKS5 datagram is written and read as the RFC has it, and a fragment or a part of its head is not", () => {
  holds(PEERS.tun2proxy, bytes(), fc.integer({ min: 1, max: 255 }), (peer, payload, fragment) => {
    const [head, whole] = [encodeHead(parsed(peer)), wrapDatagram(peer, payload)];
    assert.deepEqual(Buffer.concat([head, payload]), whole);
    assert.deepEqual(parseDatagram(whole), { peer: parsed(peer), payload });
    assert.equal(parseDatagram(Buffer.from(whole)).peer, parseDatagram(whole).peer);
    assert.equal(parseDatagram(wrapDatagram(peer, payload, fragment)), undefined);
    for (let length = 0; length < head.length; length++)
      assert.equal(parseDatagram(head.subarray(0, length)), undefined);
  });
});

test("an address that is read from a reused buffer is not mistaken for the last", () => {
  const buffer = wrapDatagram({ host: "192.0.2.1", port: 7 }, "");
  parseDatagram(buffer);
  buffer[7] = 2;
  assert.equal(String(parseDatagram(buffer).peer.host), "192.0.2.2");
});

for (const [name, framing] of Object.entries(FRAMINGS)) {
  test(`${name}'s frames are written and read whole`, () => {
    holds(ids, PEERS[name], bytes(), bytes(), (id, to, payload, tail) => {
      const frame = udpgw[name].frame({ id, to, payload });
      assert.deepEqual(framed(framing, id, parsed(to), payload), frame);
      const value = { kind: "data", id, peer: parsed(to), payload, isNew: false };
      assert.deepEqual(framing.parse(Buffer.concat([frame, tail])), { value, used: frame.length });
      for (let length = 0; length < frame.length; length++) {
        assert.deepEqual(framing.parse(frame.subarray(0, length)), { need: "more" });
      }
    });
  });

  test(`a datagram too long for ${name}'s length field is counted`, () => {
    const [to, before] = [parsed({ host: "2001:db8::1", port: 7 }), drops.oversize];
    const room = 65_537 - framed(framing, 1, to, Buffer.alloc(0)).length;
    assert.equal(framing.parse(framed(framing, 1, to, Buffer.alloc(room))).value.payload.length, room);
    assert.equal(framed(framing, 1, to, Buffer.alloc(room + 1)), undefined);
    assert.equal(drops.oversize, before + 1);
  });

  test(`${name}'s framing is never taken for the other, and is found unless both readings fit`, () => {
    const sizes = fc.array(fc.integer({ min: 0, max: 1500 }), { minLength: 1, maxLength: 3 });
    holds(ids, PEERS[name], sizes, (id, to, lengths) => {
      const frames = lengths.map((length) => udpgw[name].frame({ id, to, payload: Buffer.alloc(length), flags: 2 }));
      const found = detectFraming(Buffer.concat(frames));
      if ("error" in found) assert.ok(frames.every((frame) => frame[0] === frame[1]));
      else assert.deepEqual(found, { value: framing, used: 0 });
    });
    assert.equal(detectFraming(framing.signal("keepalive", 1)).value, framing);
  });
}

test("frames match bytes worked out from each format", () => {
  const { tun2proxy, badvpn } = FRAMINGS;
  const [to, payload] = [parsed({ host: "198.51.100.7", port: 443 }), Buffer.from("ok")];
  assert.deepEqual(framed(tun2proxy, 0x102, to, payload), hex("000c 02 0102 01 c6336407 01bb 6f6b"));
  assert.deepEqual(framed(badvpn, 0x102, to, payload), hex("0b00 00 0201 c6336407 01bb 6f6b"));
  assert.equal(badvpn.parse(hex("0b00 02 0201 c6336407 01bb 6f6b")).value.isNew, true);
  assert.deepEqual(badvpn.signal("keepalive", 0), hex("0300 01 0000"));
  for (const [kind, flags] of Object.entries({ keepalive: "01", close: "04", error: "20" })) {
    assert.deepEqual(tun2proxy.signal(kind, 9), hex(`0003 ${flags} 0009`));
    assert.deepEqual(tun2proxy.parse(hex(`0003 ${flags} 0009`)), { value: { kind, id: 9 }, used: 5 });
  }
});

test("a beginning that fits both framings, or neither, is refused", () => {
  const tie = udpgw.tun2proxy.frame({ id: 1, to: { host: "192.0.2.1", port: 7 }, payload: Buffer.alloc(0x101 - 10) });
  assert.match(detectFraming(tie).error, /either/);
  assert.deepEqual(detectFraming(tie.subarray(0, 100)), { need: "more" });
  assert.deepEqual(detectFraming(Buffer.from("POST / HTTP/1.1\r\n")), { error: "not udpgw" });
});

test("no bytes make a parser throw, or use more than it was given", () => {
  const small = fc.array(fc.constantFrom(0, 0, 1, 2, 3, 4, 8, 12, 32), { maxLength: 40 }).map(Buffer.from);
  holds(fc.oneof(bytes(), small), (input) => {
    assert.ok((parseDatagram(input)?.payload.length ?? 0) <= input.length);
    for (const parse of [FRAMINGS.tun2proxy.parse, FRAMINGS.badvpn.parse, detectFraming]) {
      assert.ok((parse(input).used ?? 0) <= input.length);
    }
  });
});

test("a relay is sought where its server says only if that is public, or both are this host", () => {
  for (const [announced, server, expected = server] of [
    ["203.0.113.9", "198.51.100.2", "203.0.113.9"],
    ["2001:db8::9", "proxy.test", "2001:db8::9"],
    ["127.0.0.1", "::1", "127.0.0.1"],
    ...["0.0.0.0", "::", "127.0.0.1", "::1", "10.1.2.3", "100.64.0.1", "fe80::1", "224.0.0.1", "localhost"].flatMap(
      (host) => ["198.51.100.2", "192.168.1.5", "proxy.test"].map((server) => [host, server]),
    ),
    ["0.0.0.0", "::1"],
    ["172.17.0.2", "127.0.0.1"],
  ]) {
    assert.equal(String(relayHost(parseHost(announced), parseHost(server))), expected, `${announced} by ${server}`);
  }
});
