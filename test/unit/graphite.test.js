import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as turn } from "node:timers/promises";
import { parseDestination } from "../../dist/net/address.js";
import { TcpSocket } from "../../dist/net/tcp-socket.js";
import { Graphite } from "../../dist/observe/graphite.js";
import { eventually, freePort, startOrigin } from "../support/index.js";
import { captureLog, upstreamView } from "../support/views.js";

function graphiteAt(t, port) {
  const graphite = new Graphite((scope) =>
    TcpSocket.connect(parseDestination(`127.0.0.1:${port}`), { mark: 0 }, scope),
  );
  t.after(() => graphite.close());
  return graphite;
}

/** The next round's lines, without prefix and time. */
async function nextRound(server) {
  const lines = String(await (await server.accept()).readAll()).split("\n");
  assert.equal(lines.pop(), "");
  return lines.map((line) => {
    const [, rest, time] = /^moproxy\.proxy_servers\.(\S+ -?\d+) (\d+)$/.exec(line) ?? assert.fail(line);
    assert.ok(Math.abs(time - Date.now() / 1000) < 120);
    return rest;
  });
}

test("sends moproxy's paths, without what is unknown", async (t) => {
  const server = await startOrigin(t);
  const up = upstreamView("a.example", { delay: 29.9, score: -4 });
  up.counters.traffic.add(5e12, 7);
  for (let count = 0; count < 3; count++) up.counters.opened();
  up.counters.closed(true);
  graphiteAt(t, server.port).send([up, upstreamView("b", { delay: "failed" })]);
  const figures = ["delay 29", "score -4", "tx_bytes 5000000000000", "rx_bytes 7"];
  assert.deepEqual(await nextRound(server), [
    ...[...figures, "conns.total 3", "conns.alive 2", "conns.error 1"].map((line) => `a_example.${line}`),
    ...["tx_bytes", "rx_bytes", "conns.total", "conns.alive", "conns.error"].map((key) => `b.${key} 0`),
  ]);
});

test("each tag is one segment of its own, whatever its rank", async (t) => {
  const server = await startOrigin(t);
  const graphite = graphiteAt(t, server.port);
  const tags = ["a b", "a.b", "a_b_2", "x 1 1\nevil;k=v/../y", "東京"];
  const views = tags.map((tag, score) => upstreamView(tag, { score }));
  for (const ranking of [views, views.toReversed()]) {
    graphite.send(ranking);
    assert.deepEqual(
      (await nextRound(server)).filter((line) => line.includes(".score")),
      ["a_b.score 0", "a_b_3.score 1", "a_b_2.score 2", "x_1_1_evil_k=v____y.score 3", "東京.score 4"],
    );
  }
});

test("loses no round to a server that restarts, and logs one that is away", async (t) => {
  const log = captureLog(t);
  const port = freePort();
  const graphite = graphiteAt(t, port);
  graphite.send([upstreamView("a")]);
  assert.match(await eventually(() => log[0]), /Cannot send to Graphite: .*refused.*Check --graphite/i);
  for (const score of [1, 2]) {
    const server = await startOrigin(t, { port });
    graphite.send([upstreamView("a", { score })]);
    assert.equal((await nextRound(server))[0], `a.score ${score}`);
    server.stop();
  }
});

test("gives up on a server that hangs, then sends only the newest round", async (t) => {
  captureLog(t);
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const rounds = [];
  const graphite = new Graphite(async (scope) => ({
    write: (bytes) =>
      new Promise((_, reject) => {
        rounds.push({ scope, score: /score (\d+)/.exec(bytes)[1] });
        scope.onAbort(reject);
      }),
    close() {},
  }));
  const state = async () => {
    await turn();
    return rounds.map(({ scope, score }) => `${score} ${scope.failure?.reason ?? "open"}`);
  };
  for (const score of [1, 2, 3]) graphite.send([upstreamView("a", { score })]);
  assert.deepEqual(await state(), ["1 open"]);
  t.mock.timers.tick(5000);
  assert.deepEqual(await state(), ["1 timeout", "3 open"]);
  graphite.close();
  graphite.send([upstreamView("a", { score: 4 })]);
  assert.deepEqual(await state(), ["1 timeout", "3 cancelled"]);
});
