import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as settle } from "node:timers/promises";
import fc from "fast-check";
import { Failure } from "../../dist/net/failure.js";
import { Ip } from "../../dist/net/ip.js";
import { Backlog } from "../../dist/net/udp/backlog.js";
import { drops } from "../../dist/net/udp/drops.js";
import { FrameWriter, readFrames } from "../../dist/protocol/framed.js";
import { headersOf, UdpPacketReader, writeHeaders } from "../../dist/protocol/ip-packets.js";
import { isQuicInitial, QuicHello } from "../../dist/protocol/quic-initial.js";
import { tlsHello } from "../support/hello.js";
import { cryptoFrame, quicInitial } from "../support/quic-initial.js";
import { SimulatedStream } from "../support/simulation.js";

const SEEDED = { seed: 5, numRuns: 200 };
const HELLO = (await tlsHello("far.example", { alpn: ["h3"], padding: 2500 })).subarray(5);
const piece = (from, to) => cryptoFrame(from, HELLO.subarray(from, to));

test("the name is found however the hello is cut, shuffled and repeated, in both versions", () => {
  const cuts = fc.uniqueArray(fc.integer({ min: 1, max: HELLO.length - 1 }), { maxLength: 20 });
  const shuffled = cuts.chain((points) => {
    const edges = [0, ...points.sort((a, b) => a - b), HELLO.length];
    const frames = edges.slice(1).map((to, i) => piece(Math.max(0, edges[i] - (i % 3)), to));
    return fc.shuffledSubarray(frames, { minLength: frames.length });
  });
  const property = (frames, version, token) => {
    const hello = new QuicHello();
    const results = frames.map((frame, number) => {
      const packet = quicInitial([Buffer.from([1, 0, 0]), frame], { number, version, token: Buffer.from(token) });
      assert.ok(isQuicInitial(packet));
      return hello.add(packet);
    });
    assert.deepEqual(results.at(-1).value, { serverName: "far.example", alpn: ["h3"], earlyData: false });
    assert.ok(results.every((result) => !("error" in result)));
  };
  fc.assert(fc.property(shuffled, fc.constantFrom(1, 2), fc.uint8Array({ maxLength: 90 }), property), SEEDED);
});

test("packets that share a datagram are all read, and early data is passed over", () => {
  const early = Buffer.concat([Buffer.from("d300000001", "hex"), Buffer.alloc(80, 7)]);
  const hello = new QuicHello();
  assert.ok("need" in hello.add(Buffer.concat([quicInitial([piece(0, 100)]), early])));
  assert.ok("need" in hello.add(early));
  const rest = [piece(100, 200), piece(200)].map((frame, i) => quicInitial([frame], { number: i + 1, size: 30 }));
  assert.equal(hello.add(Buffer.concat(rest)).value.serverName, "far.example");
});

test("a damaged packet gives no name and no exception, whether or not it still decrypts", () => {
  const whole = quicInitial([piece(0)]);
  const damage = (at, by, cut) => {
    const packet = Buffer.from(whole.subarray(0, cut));
    packet[at % cut] ^= by;
    assert.ok(!("value" in new QuicHello().add(packet)));
  };
  fc.assert(
    fc.property(fc.nat(60), fc.integer({ min: 1, max: 255 }), fc.constantFrom(7, 20, 40, whole.length), damage),
    SEEDED,
  );
  const junk = (bytes) => !("value" in new QuicHello().add(quicInitial([Buffer.from([6]), Buffer.from(bytes)])));
  fc.assert(fc.property(fc.uint8Array({ maxLength: 60 }), junk), SEEDED);
});

test("a hello that never ends is given up", () => {
  const hello = new QuicHello();
  const results = Array.from({ length: 40 }, (_, number) => hello.add(quicInitial([piece(5, 10)], { number })));
  assert.ok("need" in results[0] && "error" in results.at(-1));
  assert.ok("error" in new QuicHello().add(quicInitial([cryptoFrame(16_000, Buffer.alloc(900))])));
});

test("a UDP packet reads back as it was written, and none that is cut or has a wrong bit is misread", () => {
  const pairs = fc.constantFrom(["192.0.2.2", "203.0.113.250"], ["fd00:1::2", "2001:db8:ffff::fffe"]);
  const property = (hosts, port, bytes, at, bit) => {
    const [from, to] = hosts.map((host, i) => ({ host: Ip.parse(host), port: port ^ i }));
    const headers = Buffer.alloc(headersOf(from.host.family));
    const payload = Buffer.from(bytes);
    writeHeaders(headers, from, to, payload);
    const frame = Buffer.concat([Buffer.alloc(3), headers, payload]);
    const reader = new UdpPacketReader();
    const read = (bytes) => [reader.read(bytes, 3, false), reader.from, reader.to];
    assert.deepEqual(read(frame), [payload, from, to]);
    assert.equal(reader.read(frame.subarray(0, at % frame.length), 3, true), undefined);
    frame[at % frame.length] ^= 1 << bit;
    if (read(frame)[0]) assert.deepEqual(read(frame), [payload, from, to]);
  };
  fc.assert(
    fc.property(pairs, fc.nat(65_535), fc.uint8Array({ maxLength: 40 }), fc.nat(99), fc.nat(7), property),
    SEEDED,
  );
});

function parseCounted(bytes) {
  if (bytes[0] === 255) return { error: "junk" };
  const used = 1 + bytes[0];
  return bytes.length < used ? { need: "more" } : { value: String(bytes.subarray(1, used)), used };
}

test("frames are read however the stream is cut, and a bad or cut one ends it and is counted", async () => {
  const bytes = Buffer.from("\x03one\x00\x05three");
  for (const [tail, problem] of [[[]], [[255], /junk/], [[4, 1], /cut short/]]) {
    for (let size = 1; size <= bytes.length; size++) {
      const [stream, frames, before] = [new SimulatedStream(), [], drops.malformed];
      const all = Buffer.concat([bytes, Buffer.from(tail)]);
      for (let at = 0; at < all.length; at += size) stream.push(all.subarray(at, at + size));
      stream.push(null);
      const failure = await readFrames(stream, parseCounted, "client", (frame) => frames.push(frame));
      assert.deepEqual(frames, ["one", "", "three"]);
      assert.match(failure?.message ?? "none", problem ?? /none/);
      assert.equal(drops.malformed - before, problem ? 1 : 0);
    }
  }
});

test("a stalled stream drops whole frames past its bound, and its failure is told once", async () => {
  const [writes, failures, before] = [[], [], drops.full];
  const stream = { write: (bytes) => new Promise((resolve, reject) => writes.push({ bytes, resolve, reject })) };
  const writer = new FrameWriter(stream, (failure) => failures.push(failure));
  const lent = Buffer.alloc(1000, 1);
  writer.write(Buffer.from("a"), lent);
  await settle();
  for (let i = 0; i < 1000; i++) writer.write(Buffer.from("b"), lent);
  lent.fill(2);
  writes[0].resolve();
  await settle();
  const kept = writes[1].bytes.length / 1001;
  assert.ok(Number.isInteger(kept) && kept > 100 && kept < 300 && !writes[1].bytes.includes(2));
  assert.equal(drops.full - before, 1000 - kept);
  writes[1].reject(new Failure("client", "closed", "gone"));
  await settle();
  writer.write(lent);
  await settle();
  assert.deepEqual([writes.length, failures.length], [2, 1]);
});

test("backlogs are bounded singly and together, and busy flows leave room for new ones", () => {
  const fill = () => {
    const backlog = new Backlog();
    for (let i = 0; i < 400; i++) backlog.add(Buffer.alloc(1200));
    return backlog;
  };
  const counts = Array.from({ length: 200 }, fill).map((backlog) => backlog.take().length);
  assert.ok(counts[0] > 100 && counts[0] < 256);
  assert.equal(counts.at(-1), 2);
  assert.equal(fill().take().length, counts[0]);
});
