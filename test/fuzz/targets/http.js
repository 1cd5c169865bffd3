import assert from "node:assert/strict";

import { targetOf } from "../../../dist/intake/http/target.js";
import { Failure } from "../../../dist/net/failure.js";
import { BodyStream } from "../../../dist/protocol/body-stream.js";
import { answerDigest, chooseDigest, parseChallenges } from "../../../dist/protocol/digest.js";
import { parseRequestHead, parseResponseHead } from "../../../dist/protocol/http.js";
import { encodeChunk, LAST_CHUNK } from "../../../dist/protocol/http-chunks.js";
import * as message from "../../../dist/protocol/http-message.js";
import { readMessage } from "../../../dist/protocol/read.js";
import { joined, parsed, piecesOf, streamOf } from "../oracles.js";

const { HTTPParser } = process.getBuiltinModule("node:_http_common");
const HEADERS = [
  { Host: "example.com", "Content-Length": "5", Connection: "keep-alive, x-hop", "X-Hop": "1" },
  { Host: "example.com:80", "Transfer-Encoding": "chunked", "Proxy-Connection": "close" },
].map(Object.entries);
const CHUNKS = joined(encodeChunk(Buffer.from("hello")), encodeChunk(Buffer.alloc(17, "x")), LAST_CHUNK);

/** The bodies of the whole messages that Node's own parser finds. */
function bodiesByNode(bytes) {
  const parser = new HTTPParser();
  const [bodies, pieces] = [[], []];
  parser.initialize(HTTPParser.REQUEST, {}, 1 << 20);
  parser[HTTPParser.kOnBody] = (piece) => pieces.push(Buffer.from(piece));
  parser[HTTPParser.kOnMessageComplete] = () => bodies.push(Buffer.concat(pieces.splice(0)));
  parser.execute(bytes);
  parser.close();
  return bodies;
}

/** Passed on as a proxy would, it must be one message with the same body to another reader. */
function assertNothingSmuggled({ headers }, framing) {
  const sent = message.frameBody(message.endToEnd(headers));
  if (typeof sent.framing === "number" && framing !== 0) assert.equal(sent.framing, framing);
  if (sent.framing > 1000) return;
  const head = message.encodeRequestHead({ method: "POST", target: "/", headers: sent.headers });
  const body = Buffer.alloc(sent.framing === "chunked" ? 1 : sent.framing, "x");
  const wire = sent.framing === "chunked" ? joined(head, encodeChunk(body), LAST_CHUNK) : joined(head, body);
  assert.deepEqual(bodiesByNode(wire), [body]);
}

export const heads = {
  files: "protocol/http protocol/http-message intake/http/target",
  seeds: HEADERS.flatMap((headers) => [
    ...["GET http://example.com/a?b", "CONNECT example.com:443", "OPTIONS *"].map((line) => {
      const [method, target] = line.split(" ");
      return message.encodeRequestHead({ method, target, headers });
    }),
    "GET / HTTP/1.0\nConnection: keep-alive\n\n",
    "HTTP/1.0 200\n\n",
    ...[101, 200, 304].map((status) => message.encodeResponseHead({ status, headers })),
  ]),
  check(bytes) {
    const [request, response] = [parsed(parseRequestHead, bytes), parsed(parseResponseHead, bytes)];
    if (request) targetOf(request, "http");
    const head = request ?? response;
    const { framing } = request
      ? message.requestFraming(request)
      : response
        ? message.responseFraming("GET", response)
        : {};
    if (framing !== undefined && response?.status !== 101) {
      message.keepsAlive(head);
      assertNothingSmuggled(head, framing);
    }
    // Whatever target may be passed on can also be read.
    const made = { method: "GET", target: bytes.toString("latin1", 4, 12), headers: [] };
    if ("framing" in message.requestFraming(made))
      assert.deepEqual(parseRequestHead(message.encodeRequestHead(made)).value, made);
  },
};

async function exchangeIn(pieces) {
  const stream = streamOf(pieces);
  try {
    const { framing } = message.requestFraming(await readMessage(stream, parseRequestHead, "client"));
    if (framing === undefined) return undefined;
    const body = new BodyStream(stream, "client");
    body.receives(framing);
    const parts = [];
    for (let part = await body.read(); part; part = await body.read()) parts.push(part);
    return { body: joined(...parts), rest: joined(...pieces) };
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return undefined;
  }
}

export const bodies = {
  files: "protocol/http-chunks protocol/body-stream protocol/read",
  seeds: [
    [0, "helloGET"],
    [1, CHUNKS],
    [1, "3;a=b\r\nabc\r\n0\r\nTrailer: x\r\n\r\nGET"],
  ].map(([kind, body]) =>
    joined(message.encodeRequestHead({ method: "PUT", target: "/", headers: HEADERS[kind] }), body),
  ),
  async check(bytes) {
    const whole = await exchangeIn([Buffer.from(bytes)]);
    assert.deepEqual(await exchangeIn(piecesOf(bytes)), whole);
    const [theirs] = whole ? bodiesByNode(bytes) : [];
    if (theirs) assert.deepEqual(whole.body, theirs);
  },
};

const challengesIn = (text) =>
  parseChallenges([
    ["Server", "x"],
    ["Proxy-Authenticate", text],
  ]);

export const digest = {
  files: "protocol/digest",
  seeds: [
    'Basic realm="a", Digest realm="b \\"c\\"", nonce="n", qop="auth,auth-int", algorithm=SHA-256-sess, stale=true',
    'Negotiate abc==, Digest nonce=n, opaque="o", Digest nonce="m", algorithm=SHA-512-256',
  ],
  check(bytes) {
    const chosen = chooseDigest(challengesIn(bytes.toString("latin1")));
    if (!chosen) return;
    const answer = answerDigest(
      chosen,
      { username: 'a"n', password: "p" },
      { method: "GET", uri: "/", count: 1, cnonce: "c" },
    );
    assert.match(answer, message.FIELD_VALUE);
    assert.deepEqual(chooseDigest(challengesIn(answer)), { ...chosen, stale: false });
  },
};
