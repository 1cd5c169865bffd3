// Turnout as a SOCKS5 server.
import assert from "node:assert/strict";
import { test } from "node:test";
import { SocksClient } from "socks";
import {
  asked,
  assertEchoes,
  defer,
  echo,
  freePort,
  local,
  needsSandbox,
  readSocksAddress,
  socksAddress,
  socksRequest,
  startEcho,
  startHttpUpstream,
  startInFront,
  startSocksUpstream,
  startTurnout,
  tempFile,
  Wire,
} from "../support/index.js";

const to = { host: "site.test", port: 7 };

/** Connects with a client that others wrote. */
async function connect(t, proxy, destination, login) {
  const options = { command: "connect", proxy: { host: proxy.host, port: proxy.port, type: 5, ...login }, destination };
  const { socket } = await SocksClient.createConnection(options);
  defer(t, () => socket.destroy());
  return new Wire(socket);
}

test("names, IPv4 and IPv6 are passed on as given, from every port and both families", async (t) => {
  const upstream = await startSocksUpstream(t, { serve: echo });
  const ports = [freePort(), freePort()];
  await startInFront(t, [upstream], [], { port: ports.join(",") });
  await assertEchoes(await connect(t, { host: "127.0.0.1", port: ports[0] }, to));
  await assertEchoes(await connect(t, { host: "::1", port: ports[0] }, { host: "203.0.113.10", port: 80 }));
  await assertEchoes(await connect(t, { host: "127.0.0.1", port: ports[1] }, { host: "2001:db8::1", port: 65535 }));
  assert.deepEqual(asked(upstream), ["site.test 7", "203.0.113.10 80", "2001:db8::1 65535"]);
});

test("the client gets the upstream's own reply code", async (t) => {
  const upstream = await startSocksUpstream(t, { each: ({ port }) => ({ refuse: port }) });
  const turnout = await startInFront(t, [upstream]);
  const replies = ["Failure", "NotAllowed", "NetworkUnreachable", "HostUnreachable", "ConnectionRefused", "TTLExpired"];
  for (const [index, reply] of replies.entries()) {
    await assert.rejects(connect(t, turnout, { ...to, port: index + 1 }), new RegExp(`- ${reply}$`));
  }
});

test("an HTTP upstream's status becomes the nearest reply code", async (t) => {
  const upstream = await startHttpUpstream(t, { each: ({ port }) => ({ refuse: port }) });
  const turnout = await startInFront(t, [upstream]);
  await assert.rejects(connect(t, turnout, { ...to, port: 403 }), /NotAllowed/);
  await assert.rejects(connect(t, turnout, { ...to, port: 502 }), /HostUnreachable/);
  await assert.rejects(connect(t, turnout, { ...to, port: 504 }), /TTLExpired/);
});

test("direct connections and rules give true reply codes too", needsSandbox, async (t) => {
  const rules = tempFile(t, "policy.rules", "dst domain banned.test reject\n");
  const turnout = await startTurnout(t, ["--allow-direct", "--policy", rules]);
  await assert.rejects(connect(t, turnout, { host: "127.0.0.1", port: freePort() }), /ConnectionRefused/);
  await assert.rejects(connect(t, turnout, { host: "203.0.113.10", port: 7 }), /NetworkUnreachable/);
  await assert.rejects(connect(t, turnout, { host: "unknown.test", port: 7 }), /HostUnreachable/);
  await assert.rejects(connect(t, turnout, { host: "WWW.Banned.test", port: 7 }), /NotAllowed/);
  // The name's first address has no server.
  await assertEchoes(
    await connect(t, turnout, { host: "localhost", port: (await startEcho(t, { host: "::1" })).port }),
  );
  await assertEchoes(await connect(t, turnout, { host: "localhost", port: (await startEcho(t)).port }));
});

test("unknown commands and address types get their own reply codes", async (t) => {
  const turnout = await startInFront(t, [await startSocksUpstream(t)]);
  for (const [request, code] of [
    [[5, 2, 0, ...socksAddress(to)], 7],
    [[5, 1, 0, 9, 0, 0, 0, 0, 0, 7], 8],
  ]) {
    const wire = await local.connect(t, turnout);
    wire.write([5, 1, 0, ...request]);
    assert.deepEqual([...(await wire.readAll()).subarray(0, 4)], [5, 0, 5, code]);
  }
});

test("a handshake may come a byte at a time, or all at once with payload and its end", async (t) => {
  const turnout = await startInFront(t, [await startSocksUpstream(t, { serve: echo })]);
  const bytes = Buffer.from([5, 1, 0, ...socksRequest(to), ...Buffer.from("payload")]);
  for (const size of [1, bytes.length]) {
    const wire = await local.connect(t, turnout);
    await wire.dribble(bytes, size);
    wire.end();
    assert.deepEqual([...(await wire.read(5))], [5, 0, 5, 0, 0]);
    await readSocksAddress(wire);
    assert.equal(String(await wire.readAll()), "payload");
  }
});

test("--auth-file lets in only a user with that user's password", async (t) => {
  const upstream = await startSocksUpstream(t, { serve: echo });
  const users = tempFile(t, "users", "alice:wonder:land\nbob:builder-7\n");
  const turnout = await startInFront(t, [upstream], ["--auth-file", users, "--log-level", "trace"]);
  await assert.rejects(connect(t, turnout, to), /no accepted authentication/i);
  for (const [userId, password] of [
    ["alice", "builder-7"],
    ["alice", "wonder"],
    ["alice", ""],
    ["constructor", "wonder:land"],
  ]) {
    await assert.rejects(connect(t, turnout, to, { userId, password }), /Authentication failed/);
  }
  const impatient = await local.connect(t, turnout);
  impatient.write([5, 1, 2, ...socksRequest(to)]);
  impatient.end();
  await impatient.readAll();
  assert.deepEqual(asked(upstream), []);
  await turnout.waitForLog("--auth-file");

  await assertEchoes(await connect(t, turnout, to, { userId: "alice", password: "wonder:land" }));
  await assertEchoes(await connect(t, turnout, to, { userId: "bob", password: "builder-7" }));
  assert.deepEqual(turnout.lines(/wonder|builder/), []);
});
