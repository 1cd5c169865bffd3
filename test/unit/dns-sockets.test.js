import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import packet from "dns-packet";
import { plainServer } from "../../dist/dns/server-exchange.js";
import { Failure } from "../../dist/net/failure.js";
import { LOOPBACK } from "../../dist/net/ip.js";
import { Scope } from "../../dist/net/scope.js";
import { readQuery } from "../../dist/protocol/dns.js";
import { makeAnswer } from "../../dist/protocol/dns-answers.js";
import { eventually } from "../support/index.js";

const descriptors = () => readdirSync("/proc/self/fd").length;
const queryFor = (name) => readQuery(packet.encode({ id: 7, questions: [{ name, type: "A" }] }));

async function startServer(t, onQuery) {
  const socket = createSocket("udp4").bind(0, "127.0.0.1");
  t.after(() => socket.close());
  await once(socket, "listening");
  socket.on("message", (bytes, from) => onQuery?.(readQuery(bytes), from, socket));
  return plainServer({ host: LOOPBACK, port: socket.address().port }, () => ({ mark: 0 }));
}

test("many questions to a silent server take few descriptors, and give them back", async (t) => {
  const server = await startServer(t);
  const [before, scope] = [descriptors(), new Scope()];
  const asked = Array.from({ length: 1536 }, (_, i) => server.exchange(queryFor(`n${i}.example`), scope.child()));
  const taken = descriptors() - before;
  scope.abort(new Failure("local", "cancelled", "enough"));
  assert.ok((await Promise.allSettled(asked)).every(({ status }) => status === "rejected"));
  assert.ok(taken > 0 && taken < 100, `${taken} descriptors`);
  await eventually(() => descriptors() <= before + 2);
});

test("questions that share a port each get their own answer, though their IDs are alike", async (t) => {
  const names = Array.from({ length: 40 }, (_, i) => `n${i}.example`);
  const ports = new Set();
  const server = await startServer(t, (query, { port, address }, socket) => {
    ports.add(port);
    socket.send(makeAnswer(query, 0), port, address);
  });
  const answers = await Promise.all(names.map((name) => server.exchange(queryFor(name), new Scope())));
  assert.deepEqual(
    answers.map((answer) => packet.decode(answer).questions[0].name),
    names,
  );
  assert.ok(ports.size > 1 && ports.size < names.length, `${ports.size} ports`);
});
