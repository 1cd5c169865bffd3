import assert from "node:assert/strict";
import { test } from "node:test";
import { loadConfig } from "../../dist/config/config.js";
import { planFor } from "../../dist/gateway/setup-plan.js";
import { ruleset } from "../../dist/system/setup/ruleset.js";
import { installation } from "../../dist/system/setup/steps.js";
import { needsSandbox } from "../support/index.js";

const load = (settings) => loadConfig(new Map(), { TURNOUT_SETUP: "true", ...settings });
const deliveries = (config) => planFor(config).listeners.map(({ host, port }) => `${host} ${port}`);

test("a listener is added only for a family that has none, on a port that is free", needsSandbox, async () => {
  for (const [settings, expected, count] of [
    [{}, ["127.0.0.1 12080", "::1 12080"], 2],
    [{ TURNOUT_PORT: "12080" }, ["127.0.0.1 12081", "::1 12081"], 3],
    [{ TURNOUT_LISTEN: "tproxy://[::]:7" }, ["127.0.0.1 7", "::1 7"], 1],
    [{ TURNOUT_LISTEN: "tproxy://0.0.0.0:7" }, ["127.0.0.1 7", "::1 12080"], 2],
    [{ TURNOUT_LISTEN: "tproxy://[fd00::1]:7" }, ["127.0.0.1 12080", "fd00::1 7"], 2],
  ]) {
    const config = await load(settings);
    assert.deepEqual([deliveries(config), config.listeners.length], [expected, count]);
  }
});

test("networks within others are left out, in whatever order they come", async () => {
  const rules = ruleset(planFor(await load({ TURNOUT_BYPASS: "200.1.0.0/24 200.0.0.0/8 10.1.0.0/16 9.0.0.0/8" })));
  assert.match(rules, /\{ 0\.0\.0\.0\/8, 9\.0\.0\.0\/8, 10\.0\.0\.0\/8, 100\..*\/16, 200\.0\.0\.0\/8, 224\./);
});

test("an upstream that is reached through another is not exempt", async () => {
  const upstreams = "socks5://192.0.2.1:1#first socks5://192.0.2.2:2?via=first";
  const { upstreams: exempt } = planFor(await load({ TURNOUT_UPSTREAM: upstreams }));
  assert.deepEqual(
    exempt.map(({ host }) => String(host)),
    ["192.0.2.1"],
  );
});

test("text that got past the settings still cannot become a rule or a command", async () => {
  const plan = planFor(await load({}));
  for (const text of ['a" accept', "a\nEND", "a b", "../all", ""]) {
    for (const change of [{ lans: [text] }, { tun: text }, { bypassUsers: [text] }]) {
      assert.throws(() => installation({ ...plan, ...change }, true), /cannot stand in a rule/);
    }
  }
});

test("a user's number is decimal, whatever it starts with", async () => {
  assert.match(ruleset(planFor(await load({ TURNOUT_BYPASS_USER: "010" }))), /skuid 10 accept/);
});
