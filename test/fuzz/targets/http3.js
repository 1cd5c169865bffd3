import assert from "node:assert/strict";
import { Failure } from "../../../dist/net/failure.js";
import { CapsuleParser, capsuleHead } from "../../../dist/protocol/connect-udp/capsules.js";
import { readFrames } from "../../../dist/protocol/framed.js";
import { parseRequestHead } from "../../../dist/protocol/http.js";
import { areWellFormed, encodeRequestHead } from "../../../dist/protocol/http-message.js";
import { Violation } from "../../../dist/protocol/http3/errors.js";
import { encodeFrame, Type } from "../../../dist/protocol/http3/frames.js";
import { decodeHuffman } from "../../../dist/protocol/http3/huffman.js";
import { readRequest, readResponse, requestFields, responseFields } from "../../../dist/protocol/http3/messages.js";
import { decodeFields, encodeFields } from "../../../dist/protocol/http3/qpack.js";
import { RequestStream } from "../../../dist/protocol/http3/request-stream.js";
import { Session } from "../../../dist/protocol/http3/session.js";
import { encodeVarints, parseVarint } from "../../../dist/protocol/varint.js";
import { joined, piecesOf, roundTrip, streamOf } from "../oracles.js";

const headers = [
  ["content-length", "4"],
  ["cookie", "a=b"],
  ["proxy-authorization", "x"],
  ["x-own", "y".repeat(130)],
];
const SECTIONS = [
  requestFields({ method: "POST", authority: "example.com", path: "/", headers }),
  requestFields({ method: "CONNECT", authority: "example.com:443", headers: [["host", "example.com:443"]] }),
  requestFields({ method: "CONNECT", protocol: "connect-udp", authority: "a", path: "/b", headers: [] }),
  [...responseFields({ status: 200, headers }), ["te", "trailers"]],
].map(encodeFields);

export const qpack = {
  files: "protocol/http3/qpack protocol/http3/messages",
  seeds: SECTIONS,
  check(bytes) {
    const fields = decodeFields(bytes);
    if (fields instanceof Violation) return;
    assert.deepEqual(decodeFields(encodeFields(fields)), fields);
    const [request, response] = [readRequest(fields), readResponse(fields)];
    if (!(response instanceof Violation)) assert.deepEqual(readResponse(responseFields(response)), response);
    if (request instanceof Violation) return;
    assert.deepEqual(readRequest(requestFields(request)), request);
    assert.ok(areWellFormed(request.headers));
    const asHttp1 = encodeRequestHead({
      method: "GET",
      target: request.path ?? request.authority,
      headers: request.headers,
    });
    assert.equal(parseRequestHead(asHttp1).used, asHttp1.length);
  },
};

export const huffman = {
  files: "protocol/http3/huffman",
  seeds: [[0x07], [0x00, 0x44, 0x3f], [0xff, 0xff, 0xff, 0xf3]],
  check(bytes) {
    const text = decodeHuffman(bytes);
    if (text === undefined) return;
    assert.ok(5 * text.length <= 8 * bytes.length && 8 * bytes.length < 30 * text.length + 8);
    assert.equal(decodeHuffman(joined(bytes, [0xff, 0xff, 0xff, 0xff])), undefined, "it took the end-of-string symbol");
  },
};

async function requestIn(pieces) {
  const session = { peer: "upstream", violated: ({ what }) => new Failure("client", "protocol", what) };
  const stream = new RequestStream(session, streamOf(pieces), 1000, () => {});
  try {
    const head = await stream.readHead(readRequest);
    if (head.method === "CONNECT") stream.expectTunnel();
    else stream.expectBody(head.headers);
    const parts = [];
    for (let part = await stream.read(); part; part = await stream.read()) parts.push(Buffer.from(part));
    return { head, body: joined(...parts) };
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return error.message;
  }
}

const data = encodeFrame(Type.data, Buffer.from("ab"));

export const frames = {
  files: "protocol/http3/frames protocol/http3/request-stream",
  seeds: SECTIONS.map((section) =>
    joined(
      encodeFrame(Type.headers, section),
      data,
      data,
      encodeFrame(0x21, data),
      encodeFrame(Type.headers, encodeFields([])),
    ),
  ),
  check: async (bytes) => assert.deepEqual(await requestIn(piecesOf(bytes)), await requestIn([Buffer.from(bytes)])),
};

/** What a session makes of a one-way stream and a datagram. */
function sessionOn(pieces, peer, datagram) {
  return new Promise((resolve) => {
    const heard = [];
    const done = () => resolve([...heard, session.settings]);
    const connection = {
      openOneWay: () => streamOf([]),
      closed: new Promise(() => {}),
      accept: (take) => take({ ...streamOf(pieces), oneWay: true, reset: done, abort: done }),
      close: (code) => heard.push(code),
    };
    const session = new Session(connection, { peer, onGoaway: (id) => heard.push(id) });
    session.datagrams.of(4 * parseVarint(datagram).value).receive((rest) => heard.push(rest));
    connection.onDatagram(datagram);
  });
}

const settings = encodeFrame(Type.settings, encodeVarints(6, 65536, 8, 1, 0x33, 1));

export const session = {
  files: "protocol/http3/session protocol/http3/datagrams protocol/varint",
  seeds: [
    [2, 0x20],
    ...[Type.goaway, Type.maxPushId].map((type) => joined([0], settings, encodeFrame(type, encodeVarints(400)))),
  ],
  async check(bytes) {
    roundTrip(
      (part) => parseVarint(part),
      bytes,
      (value) => Number.isSafeInteger(value) && encodeVarints(value),
    );
    const peer = bytes.length % 2 ? "client" : "upstream";
    assert.deepEqual(await sessionOn(piecesOf(bytes), peer, bytes), await sessionOn([Buffer.from(bytes)], peer, bytes));
  },
};

async function capsulesIn(pieces) {
  const [parser, payloads] = [new CapsuleParser(), []];
  const take = (carried) => typeof carried !== "string" && payloads.push(Buffer.from(carried));
  const failure = await readFrames(streamOf(pieces), (bytes) => parser.parse(bytes), "client", take);
  assert.equal(failure?.reason ?? "protocol", "protocol");
  return { payloads, isWhole: !failure && parser.isBetweenCapsules };
}

export const capsules = {
  files: "protocol/connect-udp/capsules protocol/framed",
  seeds: [joined(capsuleHead(4), "ping", encodeVarints(9, 2), "??", encodeVarints(0, 1, 2), capsuleHead(0))],
  async check(bytes) {
    const whole = await capsulesIn([Buffer.from(bytes)]);
    assert.deepEqual(await capsulesIn(piecesOf(bytes)), whole);
    const again = whole.payloads.map((payload) => joined(capsuleHead(payload.length), payload));
    assert.deepEqual(await capsulesIn([Buffer.concat(again)]), { ...whole, isWhole: true });
  },
};
