import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { parse } from "yaml";
import {
  echo,
  eventually,
  freePort,
  local,
  needs,
  needsSandbox,
  projectPath,
  socksConnect,
  startInFront,
  startSocksUpstream,
  tempDir,
  tempFile,
  tlsHello,
} from "../support/index.js";
import { watchMetrics } from "../support/metrics.js";

const needsPrometheus = { ...needsSandbox, ...needs("promtool", "prometheus") };
const path = (name) => projectPath("deploy/monitoring", name);
const read = (name) => parse(readFileSync(path(name), "utf8"));
const RULES = read("alerts.yml").groups.flatMap(({ rules }) => rules);

/** A gateway, and `visit()` to make one TLS flow through it. */
async function startVisited(t) {
  const stats = `127.0.0.1:${freePort()}`;
  const upstream = await startSocksUpstream(t, { serve: echo });
  const turnout = await startInFront(t, [upstream], ["--stats-bind", stats, "--probe", 60]);
  const hello = await tlsHello("site.example");
  async function visit() {
    const wire = await socksConnect(t, turnout, { host: "site.example", port: 443 }, { first: hello });
    await wire.read(hello.length);
    wire.close();
  }
  return { stats, visit };
}

test("promtool passes the alert rules and their tests, which cover each rule", needsPrometheus, async () => {
  await local.must(["promtool", "check", "rules", "--lint-fatal", path("alerts.yml")]);
  await local.must(["promtool", "test", "rules", path("alerts.test.yml")]);
  assert.deepEqual(
    read("alerts.test.yml").tests.map(({ alert_rule_test: [{ alertname }] }) => alertname),
    RULES.map(({ alert }) => alert),
  );
});

test("promtool finds no fault with the names that are not moproxy's", needsPrometheus, async (t) => {
  const { stats, visit } = await startVisited(t);
  await visit();
  // It reads the older format, in which a counter's heading has the whole name.
  const input = (await watchMetrics(stats).page())
    .replace(/^(# \w+ )?moproxy_.*\n/gm, "")
    .replace(/^# HELP (\w+) (.*)\n# TYPE \w+ counter$/gm, "# HELP $1_total $2\n# TYPE $1_total counter");
  assert.match(input, /^# TYPE turnout_attempts_total counter$/m);
  await local.must(["promtool", "check", "metrics"], { input });
});

test("Prometheus scrapes a gateway, and has data for the dashboard and the alerts", needsPrometheus, async (t) => {
  const { stats, visit } = await startVisited(t);
  const address = `127.0.0.1:${freePort()}`;
  const config = {
    global: { scrape_interval: "2s", evaluation_interval: "1s" },
    rule_files: [path("alerts.yml")],
    scrape_configs: [{ job_name: "turnout", static_configs: [{ targets: [stats] }] }],
  };
  const flags = [
    `--config.file=${tempFile(t, "prometheus.yml", JSON.stringify(config))}`,
    `--storage.tsdb.path=${tempDir(t)}`,
    `--web.listen-address=${address}`,
  ];
  await local.start(t, ["prometheus", ...flags]).waitForLog("ready to receive web requests");
  async function ask(route, parameters) {
    const answer = await (await fetch(`http://${address}/api/v1/${route}?${new URLSearchParams(parameters)}`)).json();
    assert.equal(answer.status, "success", JSON.stringify([parameters, answer]));
    return answer.data;
  }
  const hasData = async (query) => (await ask("query", { query })).result.some(({ value }) => value[1] !== "NaN");
  const whileBusy = (query) => eventually(() => visit().then(() => hasData(query)), query, 90_000);
  await whileBusy("rate(turnout_upstream_first_byte_seconds_count[5m]) > 0");

  const { panels, templating } = read("grafana.json");
  const [, metric, label] = /^label_values\((\w+), (\w+)\)$/.exec(templating.list[1].query);
  assert.deepEqual(await ask(`label/${label}/values`, { "match[]": metric }), [stats]);
  const charts = panels.filter(({ type }) => type !== "row");
  assert.ok(charts.length > 20);
  for (const { datasource, targets } of charts) {
    assert.equal(datasource.uid, `\${${templating.list[0].name}}`);
    for (const { expr, legendFormat } of targets) {
      assert.ok(expr.includes('instance=~"$instance"'), expr);
      const query = expr.replaceAll("$instance", stats).replaceAll("$__rate_interval", "5m");
      await whileBusy(query);
      const [{ metric: labels }] = (await ask("query", { query })).result;
      for (const [, name] of legendFormat.matchAll(/\{\{(\w+)\}\}/g)) assert.ok(name in labels, `${name} of ${expr}`);
    }
  }

  // The rules' own tests make up their series, and so would not notice a name that the gateway does not serve.
  for (const { expr } of RULES) {
    for (const selector of expr.match(/\b(up|(turnout|process)_\w+)\b(\{.*?\})?/g)) await whileBusy(selector);
  }
  const loaded = async () => (await ask("rules")).groups.flatMap(({ rules }) => rules);
  await eventually(async () => (await loaded()).filter(({ health }) => health === "ok").length === RULES.length);
});
