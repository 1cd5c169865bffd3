import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { compileScoreScript } from "../../dist/policy/lua/score-script.js";
import { projectPath } from "../support/index.js";
import { captureLog, upstreamView } from "../support/views.js";

const hook = (body) => compileScoreScript(`function calc_score(proxy, delay)\n${body}\nend`, "s.lua");
const example = (name) => compileScoreScript(readFileSync(projectPath("lua", name), "utf8"), name);

/** What the script prints for `expressions`. */
function printed(t, expressions, view = upstreamView("a"), delayMs = undefined) {
  const log = captureLog(t);
  assert.equal(hook(`print(${expressions}) return 0`).score(view, delayMs), 0, String(log));
  t.mock.restoreAll();
  return log[0].replace("INFO  s.lua: ", "");
}

test("a script sees moproxy's fields, with its types", (t) => {
  const view = upstreamView("東京", { delay: 1500, score: -3, scoreBase: -20, protocol: "HTTP" });
  view.counters.traffic.add(5 * 2 ** 30, 7);
  for (const failed of [true, ...Array(20).fill(false), true, false]) {
    view.counters.opened();
    view.counters.closed(failed);
  }
  view.counters.opened();
  const fields = (table, names) =>
    printed(
      t,
      names.split(" ").map((name) => `${table}.${name}`),
      view,
    );
  assert.equal(fields("proxy", "addr proto tag"), "127.0.0.1:1080 HTTP 東京");
  assert.equal(fields("proxy.config", "test_dns max_wait score_base"), "127.0.0.1:5353 4.0 -20");
  assert.equal(fields("proxy.traffic", "tx_bytes rx_bytes"), "5368709120.0 7.0");
  assert.equal(fields("proxy.status", "delay score conn_alive conn_total conn_error"), "1.5 -3 1 24 2");
  assert.equal(fields("proxy.status", "close_history errors16 errors64"), `${2 ** 22 + 2} 1 2`);
});

test("delays are seconds; the last one is nil at first and -1 after a failure", (t) => {
  const delays = "delay, proxy.status.delay, proxy.status.score";
  assert.equal(printed(t, delays, upstreamView("a"), 250), "0.25 nil nil");
  assert.equal(printed(t, delays, upstreamView("a", { delay: "failed" })), "nil -1.0 nil");
});

test("a full history still works with bit operators", (t) => {
  const view = upstreamView("a");
  for (let count = 0; count < 70; count++) view.counters.remember(true);
  const bits = "proxy.status.close_history & 0xffff, proxy.status.close_history >> 31, proxy.status.errors64";
  assert.equal(printed(t, bits, view), "65535 1 64");
});

test("numbers are scores and nil is down", () => {
  const answers = { 12: 12, "12.0": 12, 12.9: 12, "-0.5": 0, "-40": -40, '"15"': 15, nil: "down", "": "down" };
  for (const [value, score] of Object.entries(answers)) {
    assert.equal(hook(`return ${value}`).score(upstreamView("a"), 1), score, value);
  }
});

test("any other answer, or an error, is logged with its place and leaves the built-in score", (t) => {
  const log = captureLog(t);
  const problems = {
    "return {}": "s.lua: calc_score returned a table. Return a number",
    "return false": "s.lua: calc_score returned a boolean",
    'return "soon"': "s.lua: calc_score returned a string",
    "return 0/0": "s.lua: calc_score returned NaN",
    "return 2^31": "s.lua: calc_score returned 2147483648",
    "return proxy.nothing.x": "s.lua:2: attempt to index a nil value (field 'nothing')",
    'error("two\\nlines\\27[2J", 0)': "s.lua:2: two\\u000alines\\u001b[2J",
    "error({})": "s.lua:2: raised a table value as an error",
    'coroutine.wrap(function()\nerror("inner") end)()': "s.lua:3: inner",
    "coroutine.yield()": "s.lua:2: attempt to yield from outside a coroutine",
  };
  for (const [body, problem] of Object.entries(problems)) {
    assert.equal(hook(body).score(upstreamView("a"), 1), undefined, body);
    assert.ok(log.at(-1).startsWith(`WARN  ${problem}`), log.at(-1));
    assert.ok(log.at(-1).endsWith("Using the built-in score for a."));
  }
});

test("variables outlast calls and errors, and scripts share none", (t) => {
  captureLog(t);
  const body = "calls = (calls or 0) + 1 assert(delay) string.mine = assert(calls > 1 or not string.mine) return calls";
  const [first, second] = [hook(body), hook(body)];
  const scores = [first, first, first, second].map((script, n) =>
    script.score(upstreamView("a"), n === 1 ? undefined : 1),
  );
  assert.deepEqual(scores, [1, undefined, 3, 1]);
});

test("a script that removes its own hook only fails", (t) => {
  const log = captureLog(t);
  const script = hook("calc_score = nil setmetatable(_G, { __index = error }) return 1");
  assert.equal(script.score(upstreamView("a"), 1), 1);
  assert.equal(script.score(upstreamView("a"), 1), undefined);
  assert.match(log[0], /s.lua: attempt to call a nil value/);
});

test("a script cannot flood the log", (t) => {
  const log = captureLog(t);
  t.mock.method(performance, "now", () => 0);
  const script = hook('calls = (calls or 0) + 1 print(calls) error("call " .. calls)');
  for (let call = 0; call < 2000; call++) script.score(upstreamView("a"), 1);
  assert.equal(log.filter((line) => line.startsWith("INFO")).length, 500);
  assert.equal(log.filter((line) => line.includes(": call ")).length, 17);
  assert.equal(log.filter((line) => line.includes("are dropped")).length, 1);
});

test("a script that does not load is refused with file, line, cause and fix", () => {
  const path = `/etc/turnout/${"long/".repeat(20)}s.lua`;
  const refusals = {
    "\nfunction calc_score(\n": ":3: <name> or '...' expected near <eof>. Correct the script; see docs/lua.md.",
    '\n\nlocal json = require("json")': ":3: attempt to call a nil value (global 'require'). Correct",
    "local function calc_score() end": ': the script defines no global function calc_score. Add "function calc_score(',
    "calc_score = 5": ": the script defines no global function",
    "": ": the script defines no global function",
    "\x1bLuaS": ": attempt to load a binary chunk",
  };
  for (const [source, message] of Object.entries(refusals)) {
    assert.throws(
      () => compileScoreScript(source, path),
      (error) => error.message.startsWith(path + message),
      source,
    );
  }
});

test("nothing in the library reaches files, processes or modules", (t) => {
  const names = (table) =>
    printed(
      t,
      `(function() local all = {} for name in pairs(${table}) do all[#all + 1] = name end
    table.sort(all) return table.unpack(all) end)()`,
    );
  assert.equal(
    names("_G"),
    "_G _VERSION assert calc_score collectgarbage coroutine error getmetatable ipairs math next os pairs pcall print " +
      "rawequal rawget rawlen rawset select setmetatable string table tonumber tostring type utf8 warn xpcall",
  );
  assert.equal(names("os"), "clock date difftime time");
  assert.equal(printed(t, 'string.dump, ("").dump'), "nil nil");
});

test("the clock works", (t) => {
  const [time, year, clock] = printed(t, 'os.time(), os.date("!%Y", 86400 * 366), os.clock()').split(" ");
  assert.ok(Math.abs(time - Date.now() / 1000) < 60);
  assert.equal(year, "1971");
  assert.ok(clock > 0);
});

test("dates are local unless the format starts with !", (t) => {
  process.env.TZ = "America/New_York";
  t.after(() => delete process.env.TZ);
  assert.equal(printed(t, 'os.date("%F %T %z", 86400), os.date("*t", 86400).hour'), "1970-01-01 19:00:00 -0500 19");
  assert.equal(
    printed(t, 'os.date("!%F %T %z %%H", 86400), os.date("!*t", 86400).hour'),
    "1970-01-02 00:00:00 +0000 %H 0",
  );
  // New York had no 02:30 on that day.
  assert.equal(printed(t, `os.date("!%d %H:%M", ${Date.parse("2024-03-10T02:30Z") / 1000})`), "10 02:30");
});

test("what scripts for Lua 5.4 rely on keeps its meaning", (t) => {
  const answers = {
    "local limit <const> = 10 * 1024 * 1024 * 1024 return limit // 2^30": 10,
    "local a <const>, b <const> = 3000000, 5000 return a * b / 1e9": 15,
    "local a, b = -4, 0 return math.type(a * b) == 'integer' and 1 / (a * b) > 0 and 1": 1,
    "return os.time() * 1000 > 1e12 and 1": 1,
    "math.randomseed() collectgarbage() return math.random(4, 4)": 4,
    "return #'<const>'": 7,
  };
  for (const [body, score] of Object.entries(answers))
    assert.equal(hook(body).score(upstreamView("a"), 1), score, body);
  assert.equal(printed(t, "6 * 7"), "42");
  assert.equal(Math.imul(2 ** 30, 4), 0);
});

test("patterns that are metered give the usual answers", (t) => {
  const subject = '(("x"):rep(300) .. "10.20.30.40")';
  const pattern = '"(%d+)%.(%d+)%.(%d+)%.(%d+)"';
  assert.equal(printed(t, `${subject}:match(${pattern})`), "10 20 30 40");
  assert.equal(printed(t, `${subject}:find("^x+(%d+)%.%d+", 2)`), "2 305 10");
  assert.equal(printed(t, `${subject}:gmatch(${pattern})()`), "10 20 30 40");
  assert.equal(printed(t, `${subject}:gsub(${pattern}, "%4-%1"):sub(300)`), "x40-10");
  assert.equal(printed(t, `${subject}:find("10.20.30.40", 1, true), ${subject}:find("-+*?", 1, true)`), "301 nil");
  assert.equal(printed(t, '("ab"):rep(2, "-"), #(""):rep(9), (""):rep(3, "-")'), "ab-ab 0 --");
});

const EXAMPLES = {
  "latency.lua"(script) {
    assert.equal(script.score(upstreamView("a", { scoreBase: 100 }), 25.5), 125);
    assert.equal(script.score(upstreamView("a"), undefined), "down");
  },
  "steady.lua"(script) {
    const view = upstreamView("a");
    const probe = (delayMs) => {
      view.score = script.score(view, delayMs);
      view.delay = delayMs ?? "failed";
      return view.score;
    };
    assert.deepEqual([20, 30, 900, undefined, 40].map(probe), [20, 20, 30, 30, 30]);
    view.counters.remember(true);
    assert.deepEqual([40, undefined, undefined].map(probe), [90, 90, "down"]);
  },
  "metered.lua"(script, log) {
    const views = ["mobile", "satellite", "fibre", "satellite"].map((tag) => upstreamView(tag));
    for (const { counters } of views) counters.traffic.add(2 ** 30, 5 * 2 ** 30);
    assert.deepEqual(
      views.map((view) => script.score(view, 50)),
      [50, 100_050, 50, 100_050],
    );
    assert.deepEqual(log, ["INFO  metered.lua: satellite has used its allowance: 6.0 GiB"]);
  },
};

// route-script.test.js has the others.
const isScoreScript = (name) => !readFileSync(projectPath("lua", name), "utf8").includes("function route(");

for (const name of readdirSync(projectPath("lua")).filter(isScoreScript)) {
  test(`the example ${name} does what it says`, (t) => EXAMPLES[name](example(name), captureLog(t)));
}
