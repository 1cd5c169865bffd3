import assert from "node:assert/strict";
import { test } from "node:test";
import { Meter } from "../../dist/net/meter.js";
import { Counters } from "../../dist/observe/counters.js";
import { moproxyFamilies } from "../../dist/observe/metrics/moproxy.js";
import { formatFamilies } from "../../dist/observe/metrics.js";
import { statusJson } from "../../dist/observe/status-json.js";
import { statusTable } from "../../dist/observe/status-table.js";
import { statusText } from "../../dist/observe/status-text.js";
import { Throughput } from "../../dist/observe/throughput.js";
import { formatBytes, formatRate, formatUptime } from "../../dist/observe/units.js";
import { VERSION } from "../../dist/observe/version.js";
import { upstreamView } from "../support/views.js";

const IDLE = { up: 0, down: 0 };

function busyReport() {
  const best = upstreamView("東京 🇯🇵", { delay: 1029.407994, score: 29, capabilities: new Set(["us", "edu"]) });
  best.counters.traffic.add(100_000, 5 * 2 ** 30);
  for (let count = 0; count < 3; count++) best.counters.opened();
  best.counters.closed(true);
  best.counters.closed(false);
  const views = [best, upstreamView("new"), upstreamView("down", { delay: "failed" })];
  const direct = new Counters();
  direct.opened();
  direct.traffic.add(1, 2);
  return {
    uptimeMs: 90_061_500,
    upstreams: views.map((view) => ({
      view,
      counters: view.counters,
      rate: view === best ? { up: 800, down: 12e6 } : IDLE,
    })),
    direct: { counters: direct, rate: { up: 8, down: 16 } },
  };
}

test("/status has moproxy's shapes", () => {
  const { servers, ...rest } = statusJson(busyReport());
  assert.deepEqual(servers[0], {
    server: {
      addr: "127.0.0.1:1080",
      proto: { SOCKSv5: { fake_handshaking: false, user_pass_auth: null } },
      tag: "東京 🇯🇵",
      config: {
        test_dns: "127.0.0.1:5353",
        max_wait: { secs: 4, nanos: 0 },
        capabilities: ["edu", "us"],
        score_base: 0,
      },
      status: {
        delay: { Some: { secs: 1, nanos: 29_407_994 } },
        score: 29,
        conn_alive: 1,
        conn_total: 3,
        conn_error: 1,
        close_history: "2",
      },
      traffic: { tx_bytes: 100_000, rx_bytes: 5 * 2 ** 30 },
    },
    throughput: { tx_bps: 800, rx_bps: 12e6 },
  });
  const unscored = servers.slice(1).map(({ server: { status } }) => `${status.delay} ${status.score}`);
  assert.deepEqual(unscored, ["Unknown null", "TimedOut null"]);
  assert.deepEqual(rest, {
    uptime: { secs: 90_061, nanos: 5e8 },
    throughput: { tx_bps: 800, rx_bps: 12e6 },
    direct: {
      status: { conn_alive: 1, conn_total: 1, conn_error: 0, close_history: "0" },
      traffic: { tx_bytes: 1, rx_bytes: 2 },
      throughput: { tx_bps: 8, rx_bps: 16 },
    },
  });
});

test("the text table lines up, with wide characters too", () => {
  assert.equal(
    statusText(statusTable(busyReport())),
    `Turnout (${VERSION}) is running. 1d1h
[2] ↑ 808 bps ↓ 12 Mbps
+----------+-------+---------+-----+-----+--------+----------+---------+--------+
| Server   | Score | Delay   | CUR | TTL | E16:64 | Up       | Down    | ↑↓ bps |
| 東京 🇯🇵  |    29 | 1029 ms |   1 |   3 |  01:01 | 97.7 KiB | 5.0 GiB |    12M |
| new      |     - |       - |   0 |   0 |  00:00 |          |         |        |
| down     |     - |       - |   0 |   0 |  00:00 |          |         |        |
| (direct) |     - |       - |   1 |   1 |  00:00 |  1 bytes | 2 bytes |     24 |
+----------+-------+---------+-----+-----+--------+----------+---------+--------+

`,
  );
});

test("metrics have moproxy's names, and follow the list from scrape to scrape", async () => {
  let views = busyReport().upstreams.map(({ view }) => view);
  const samples = async () => (await formatFamilies(moproxyFamilies(views))).match(/(?<=^moproxy_proxy_server_).*/gm);
  assert.deepEqual(
    (await samples()).filter((line) => line.includes("東京")).map((line) => line.replace('{server="東京 🇯🇵"}', "")),
    [
      ...["bytes_tx_total 100000", "bytes_rx_total 5368709120", "connections_alive 1", "connections_error 1"],
      ...["connections_total 3", "dns_delay_seconds 1.029408", "score 29"],
    ],
  );
  views = views.slice(2);
  const counts = ["bytes_tx_total", "bytes_rx_total", "connections_alive", "connections_error", "connections_total"];
  assert.deepEqual(
    await samples(),
    counts.map((name) => `${name}{server="down"} 0`),
  );
});

test("a rate covers the time since the last sample but one", () => {
  const [throughput, meter] = [new Throughput(), new Meter()];
  meter.add(999, 999);
  assert.deepEqual(throughput.rate(meter, 0), IDLE);
  throughput.sample(meter, 0);
  meter.add(1000, 3000);
  assert.deepEqual(throughput.rate(meter, 0), IDLE);
  assert.deepEqual(throughput.rate(meter, 500), { up: 16_000, down: 48_000 });
  throughput.sample(meter, 1000);
  assert.deepEqual(throughput.rate(meter, 1600), { up: 5000, down: 15_000 });
  throughput.sample(meter, 2000);
  assert.deepEqual(throughput.rate(meter, 2000), IDLE);
});

test("units", () => {
  assert.deepEqual([1023, 1024, 2 ** 60].map(formatBytes), ["1023 bytes", "1.0 KiB", "1024.0 PiB"]);
  assert.deepEqual(
    [0, 999, 1000, 2.4e9].map((rate) => formatRate(rate, "full")),
    ["0 bps", "999 bps", "1 kbps", "2 Gbps"],
  );
  assert.deepEqual([0, 59_999, 3_605_000, 86_400_000].map(formatUptime), ["0s", "59s", "1h5s", "1d"]);
});
