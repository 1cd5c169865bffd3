import assert from "node:assert/strict";
import dnsPacket from "dns-packet";
import { SocksClient } from "socks";
import { parseHost } from "../../../dist/net/address.js";
import { answersQuestion, findRecords, frame, parseFrame, readQuery } from "../../../dist/protocol/dns.js";
import { fitToUdp, formatError, makeAnswer, withoutExtraAddresses } from "../../../dist/protocol/dns-answers.js";
import { headersOf, UdpPacketReader, writeHeaders } from "../../../dist/protocol/ip-packets.js";
import { firstBody, request, text } from "../../../dist/protocol/netlink/message.js";
import { encodeHead, parseDatagram } from "../../../dist/protocol/socks5-udp.js";
import { detectFraming, FRAMINGS } from "../../../dist/protocol/udpgw.js";
import { joined, PLACES, roundTrip } from "../oracles.js";

const PING = Buffer.from("ping!");
const ENDPOINTS = PLACES.slice(0, 2);

export const associate = {
  files: "protocol/socks5-udp",
  seeds: PLACES.map((to) => joined(encodeHead(to), PING)),
  check(bytes) {
    const ours = parseDatagram(bytes);
    if (!ours) return;
    const { remoteHost, data } = SocksClient.parseUDPFrame(bytes);
    assert.deepEqual(ours, { peer: { host: parseHost(remoteHost.host), port: remoteHost.port }, payload: data });
    assert.deepEqual(parseDatagram(joined(encodeHead(ours.peer), ours.payload)), ours);
  },
};

function udpgwFrame(framing, { kind, id, peer, payload, isNew }) {
  if (kind !== "data") return (id === 0 || framing.name === "tun2proxy") && framing.signal(kind, id);
  let written;
  if (peer && !isNew) framing.sender({ write: (...parts) => (written = joined(...parts)) }, id, peer)(payload);
  return written;
}

export const udpgw = {
  files: "protocol/udpgw",
  seeds: Object.values(FRAMINGS).flatMap((framing) => [
    framing.signal("keepalive", 0),
    ...(framing.name === "badvpn" ? ENDPOINTS : PLACES).map((peer) =>
      udpgwFrame(framing, { kind: "data", id: 1, peer, payload: PING }),
    ),
  ]),
  check(bytes) {
    for (const framing of Object.values(FRAMINGS))
      roundTrip(framing.parse, bytes, (value) => udpgwFrame(framing, value));
    assert.equal(detectFraming(bytes).value?.parse(bytes).error, undefined);
  },
};

const questions = [{ name: "www.example.com", type: "A" }];
const OPT = { name: ".", type: "OPT", udpPayloadSize: 512, flags: dnsPacket.DNSSEC_OK };
const RECORD = { ...questions[0], data: "192.0.2.1" };
const QUERY = readQuery(dnsPacket.encode({ id: 1, questions, additionals: [OPT] }));

export const dns = {
  files: "protocol/dns protocol/dns-answers",
  seeds: [
    ...[
      QUERY.bytes,
      frame(QUERY.bytes),
      dnsPacket.encode({ id: 1, questions }),
      makeAnswer(QUERY, 0, [PLACES[0].host]),
    ],
    dnsPacket.encode({
      id: 1,
      type: "response",
      questions,
      answers: Array(16).fill(RECORD),
      additionals: [RECORD, OPT],
    }),
  ],
  check(bytes) {
    roundTrip(parseFrame, bytes, frame);
    assert.ok((formatError(bytes)?.length ?? 0) <= bytes.length);
    const query = readQuery(bytes);
    if (query) {
      const answer = makeAnswer(query, 0, [PLACES[1].host, "example.com"]);
      assert.ok(answersQuestion(answer, query));
      assert.equal(findRecords(answer).at(-1).end, answer.length);
      if (!query.name.includes("?"))
        assert.equal(dnsPacket.decode(answer).questions[0].name.toLowerCase(), query.name || ".");
    }
    if (!answersQuestion(bytes, QUERY)) return;
    const fitted = fitToUdp(bytes, QUERY);
    assert.ok(fitted.length <= 512 && answersQuestion(fitted, QUERY));
    if (fitted !== bytes) dnsPacket.decode(fitted);
    if (bytes.readUInt16BE(4) > 0)
      assert.ok(bytes.subarray(29, 33).equals(QUERY.bytes.subarray(29, 33)), "another type");
    if (!findRecords(bytes)) return;
    const extra = findRecords(withoutExtraAddresses(bytes)).filter(({ isAdditional }) => isAdditional);
    assert.ok(extra.every(({ type }) => type !== 1 && type !== 28));
  },
};

function packetOf(from, to, payload) {
  const headers = Buffer.alloc(headersOf(from.host.family));
  writeHeaders(headers, from, to, payload);
  return joined(headers, payload);
}

export const packets = {
  files: "protocol/ip-packets",
  seeds: ENDPOINTS.map((end) => packetOf(end, { ...end, port: 53 }, PING)),
  check(bytes) {
    const [reader, second] = [new UdpPacketReader(), new UdpPacketReader()];
    const payload = reader.read(bytes, 0, true);
    assert.deepEqual(second.read(joined("odd", bytes), 3, false), new UdpPacketReader().read(bytes, 0, false));
    if (!payload) return;
    assert.deepEqual(second.read(packetOf(reader.from, reader.to, payload), 0, false), payload);
    assert.deepEqual(second, reader);
  },
};

export const netlink = {
  files: "protocol/netlink/message",
  seeds: [request(1, 0, text("turnout"))],
  check(bytes) {
    assert.ok(firstBody(bytes).length <= Math.max(0, bytes.length - 16));
    assert.deepEqual(firstBody(joined(request(1, 0, bytes), bytes)), bytes);
  },
};
