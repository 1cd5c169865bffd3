import assert from "node:assert/strict";
import * as omnipCodec from "../../../dist/protocol/omnip.js";
import { isQuicInitial, QuicHello } from "../../../dist/protocol/quic-initial.js";
import { CZAR, NATIVE_MUX } from "../../../dist/protocol/runnel/mux-frames.js";
import { datagramHead, parseDatagram } from "../../../dist/protocol/runnel/native.js";
import * as v4 from "../../../dist/protocol/socks4.js";
import * as v5 from "../../../dist/protocol/socks5.js";
import { parseHelloMessage, parseHelloRecords } from "../../../dist/protocol/tls-hello.js";
import { tlsHello } from "../../support/hello.js";
import { cryptoFrame, quicInitial } from "../../support/quic-initial.js";
import { joined, PLACES, parsed, piecesOf, roundTrip } from "../oracles.js";

/** Bytes that are not UTF-8 grow when they are written again. */
const isIntact = (...texts) => !texts.join().includes("\ufffd");

export const socks4 = {
  files: "protocol/socks4",
  seeds: [...PLACES.map((to) => v4.encodeRequest(1, to, "ann")), v4.encodeReply(90)],
  check(bytes) {
    roundTrip(
      v4.parseRequest,
      bytes,
      ({ command, destination, userId }) =>
        destination && isIntact(userId) && v4.encodeRequest(command, destination, userId),
    );
    roundTrip(v4.parseReply, bytes, v4.encodeReply);
  },
};

export const socks5 = {
  files: "protocol/socks5 protocol/socks5-address",
  seeds: [
    ...PLACES.flatMap((to) => [v5.encodeRequest(1, to), v5.encodeReply(0, to)]),
    ...[v5.encodeGreeting([0, 2]), v5.encodeCredentials({ username: "ann", password: "pässword" })],
  ],
  check(bytes) {
    roundTrip(v5.parseGreeting, bytes, v5.encodeGreeting);
    roundTrip(v5.parseChoice, bytes, v5.encodeChoice);
    roundTrip(v5.parseVerdict, bytes, v5.encodeVerdict);
    roundTrip(
      v5.parseCredentials,
      bytes,
      (login) => isIntact(login.username, login.password) && v5.encodeCredentials(login),
    );
    roundTrip(
      v5.parseRequest,
      bytes,
      ({ command, destination }) => destination && v5.encodeRequest(command, destination),
    );
    roundTrip(v5.parseBoundReply, bytes, ({ code, bound }) => bound && v5.encodeReply(code, bound));
  },
};

const HELLO = await tlsHello("www.example.com", { alpn: ["h2", "http/1.1"], padding: 1, paddingType: 42 });
// Its random parts would make each run a different one.
HELLO.fill(1, 11, 43).fill(2, 44, 76);
const KEY_SHARE = 51;
for (let at = 82 + HELLO.readUInt16BE(76); at < HELLO.length; at += 4 + HELLO.readUInt16BE(at + 2)) {
  if (HELLO.readUInt16BE(at) === KEY_SHARE) HELLO.fill(3, at + 4, at + 4 + HELLO.readUInt16BE(at + 2));
}
const MESSAGE = HELLO.subarray(5);
const recordsOf = (pieces) =>
  joined(...pieces.flatMap((piece) => [[22, 3, 1, piece.length >> 8, piece.length], piece]));

export const tls = {
  files: "protocol/tls-hello",
  seeds: [HELLO, MESSAGE, recordsOf(piecesOf(MESSAGE))],
  check(bytes) {
    parsed(parseHelloRecords, bytes);
    parsed(parseHelloMessage, bytes);
    // Given a length that fits, a changed message is read further.
    const body = bytes.subarray(4);
    const fitted = joined([1, 0, body.length >> 8, body.length], body);
    assert.deepEqual(parseHelloRecords(recordsOf(piecesOf(fitted))).value, parseHelloMessage(fitted).value);
  },
};

export const quic = {
  files: "protocol/quic-initial",
  seeds: [
    ...[MESSAGE, joined(cryptoFrame(100, MESSAGE.subarray(100)), [1, 0], cryptoFrame(0, MESSAGE.subarray(0, 120)))],
    ...[1, 2].map((version) => quicInitial([cryptoFrame(0, MESSAGE)], { version, token: Buffer.from("token") })),
  ],
  check(bytes) {
    isQuicInitial(bytes);
    new QuicHello().add(bytes);
    if (bytes.length > 8192) return;
    // Nothing changed gets past the seal, so the input is also sealed: as frames, and as a hello that comes backwards.
    new QuicHello().add(quicInitial([bytes], { size: 32 }));
    let offset = 0;
    const frames = piecesOf(bytes).map((piece) => {
      offset += piece.length;
      return cryptoFrame(offset - piece.length, piece);
    });
    assert.deepEqual(new QuicHello().add(quicInitial(frames.reverse(), { size: 32 })), parseHelloMessage(bytes));
  },
};

const datagramFrom = (side, payload) => {
  let written;
  omnipCodec.writeDatagram({ write: (...parts) => (written = joined(...parts)) }, payload, side);
  return written;
};

export const omnip = {
  files: "protocol/omnip",
  seeds: [
    ...[omnipCodec.encodeLogin("secret", "tcp"), omnipCodec.encodeLogin("long".repeat(70), "udp")],
    ...[omnipCodec.encodeFailure("no"), omnipCodec.SUCCESS, datagramFrom("client", Buffer.from("ping"))],
  ],
  check(bytes) {
    roundTrip(
      omnipCodec.parseLogin,
      bytes,
      ({ password, network }) =>
        network && isIntact(password) && password.length < 500 && omnipCodec.encodeLogin(password, network),
    );
    roundTrip(omnipCodec.parseVerdict, bytes, (why) => isIntact(why) && omnipCodec.encodeFailure(why));
    roundTrip(omnipCodec.parseClientDatagram, bytes, (payload) => datagramFrom("client", payload));
    roundTrip(omnipCodec.parseServerDatagram, bytes, (payload) => datagramFrom("server", payload));
  },
};

export const runnel = {
  files: "protocol/runnel/mux-frames protocol/runnel/native protocol/prefixed",
  seeds: [NATIVE_MUX, CZAR].flatMap((mux) => [
    mux.data(1, Buffer.from("data")),
    mux.close(2),
    mux.pong,
    mux.open(3, "a:1"),
  ]),
  check(bytes) {
    for (const mux of [NATIVE_MUX, CZAR])
      roundTrip(mux.parse, bytes, ({ kind, id, payload }) => kind === "data" && mux.data(id, payload));
    roundTrip(parseDatagram, bytes, (payload) => joined(datagramHead(payload.length), payload));
  },
};
