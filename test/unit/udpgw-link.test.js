import assert from "node:assert/strict";
import { test } from "node:test";
import { LOOPBACK } from "../../dist/net/ip.js";
import { pipe } from "../../dist/net/pipe.js";
import { Scope } from "../../dist/net/scope.js";
import { FRAMINGS } from "../../dist/protocol/udpgw.js";
import { Link } from "../../dist/upstream/udpgw/link.js";

const TO = { host: LOOPBACK, port: 7 };

test("a connection takes no more flows once its IDs are used up", async () => {
  const [near, far] = pipe();
  const link = new Link(async () => near, FRAMINGS.badvpn, 600_000);
  const carry = () => link.carry(TO, new Scope());
  for (let id = 1; id < 0xffff; id++) (await carry()).close();
  assert.equal(link.isRetired, false);
  (await carry()).send(Buffer.from("last"));
  assert.equal(link.isRetired, true);
  assert.equal((await far.read()).readUInt16LE(3), 0xffff);
});

test("a connection whose keep-alive is not answered is given up", async (t) => {
  t.mock.timers.enable({ apis: ["setTimeout", "setInterval"] });
  const [near, far] = pipe();
  const link = new Link(async () => near, FRAMINGS.tun2proxy, 30_000);
  const endings = [];
  (await link.carry(TO, new Scope())).receive({ datagram() {}, ended: ({ message }) => endings.push(message) });
  t.mock.timers.tick(30_000);
  await far.write(await far.read());
  await new Promise(setImmediate);
  t.mock.timers.tick(30_000);
  assert.deepEqual(endings, []);
  t.mock.timers.tick(15_000);
  assert.deepEqual(endings, ["the udpgw server did not answer a keep-alive"]);
});
