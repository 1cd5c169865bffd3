import assert from "node:assert/strict";
import { test } from "node:test";
import { Connections } from "../../dist/gateway/connections.js";
import { LOOPBACK } from "../../dist/net/ip.js";

test("flows whose server has spoken do not count towards the bound on strangers", () => {
  const connections = Object.assign(new Connections(), { limit: 100, mostStrangers: 3 });
  const cut = [];
  function arrive(name) {
    const client = { source: { host: LOOPBACK, port: 1 }, isStranger: true, cut: () => cut.push(name) };
    assert.ok(connections.add(client));
    connections.strangers.add(client);
    return client;
  }
  for (const name of ["ssh", "smtp"]) arrive(name).isStranger = false;
  for (const name of ["first", "second", "third"]) arrive(name);
  assert.deepEqual(cut, []);
  arrive("fourth");
  assert.deepEqual(cut, ["first"]);
});
