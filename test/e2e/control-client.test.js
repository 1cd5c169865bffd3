// The command line's client, against a server that misbehaves.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { test } from "node:test";
import { ControlClient } from "../../dist/cli/control-client.js";
import { bindUnix } from "../../dist/net/host.js";
import { defer } from "../support/index.js";

const PATIENT_MS = 60_000;
const ANSWERS = {
  "/good": (response) => response.end('{"name":"東京"}'),
  "/long": (response) => response.end(Buffer.alloc(17 * 1024 * 1024, " ")),
  "/text": (response) => response.end("hello"),
  "/cut": (response) => response.write("{", () => response.destroy()),
  "/silent": () => {},
  "/api/v1/stop": (response) => response.writeHead(409).end('{"error":"not now"}'),
};

async function connect(t) {
  const name = `@turnout-test/${process.pid}/${t.name.length}`;
  const server = createServer(({ url }, response) => ANSWERS[url](response));
  await once(server.listen({ fd: bindUnix(name) }), "listening");
  defer(t, () => server.close().closeAllConnections());
  return { server, client: new ControlClient(name) };
}

test("questions that are asked together share a connection, and undici's index stays unloaded", async (t) => {
  const { server, client } = await connect(t);
  const sockets = new Set();
  server.on("request", ({ socket }) => sockets.add(socket));
  const answers = await Promise.all([client.get("/good", PATIENT_MS), client.get("/good", PATIENT_MS)]);
  assert.deepEqual([answers, sockets.size], [[{ name: "東京" }, { name: "東京" }], 1]);
  const loaded = Object.keys(createRequire(import.meta.url).cache).join("\n");
  assert.match(loaded, /undici\/lib\/dispatcher\/client\.js/);
  assert.doesNotMatch(loaded, /undici\/index\.js/);
});

test("each bad answer is an error, after which the client still works", async (t) => {
  const { server, client } = await connect(t);
  await assert.rejects(client.get("/long", PATIENT_MS), /its answer is too long/);
  await assert.rejects(client.get("/text", PATIENT_MS), /status 200 and no result/);
  await assert.rejects(client.get("/cut", PATIENT_MS), /cannot ask the gateway/);
  await assert.rejects(client.get("/silent", 50), /silent for 0.05 s/);
  await assert.rejects(client.post("stop", {}, PATIENT_MS), { message: "not now" });
  assert.deepEqual(await client.get("/good", PATIENT_MS), { name: "東京" });
  server.close().closeAllConnections();
  await assert.rejects(client.get("/good", PATIENT_MS), /cannot ask the gateway/);
});
