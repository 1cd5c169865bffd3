import assert from "node:assert/strict";
import { test } from "node:test";
import { Budget, spend } from "../../dist/policy/lua/budget.js";
import { compileScoreScript } from "../../dist/policy/lua/score-script.js";
import { captureLog, upstreamView } from "../support/views.js";

const TIME = /stopped after running for/;
const STRING = /stopped for making a string of more than 64 KiB/;
const MEMORY = /stopped for holding more than 32 MiB/;
// Which limit comes first depends on the machine.
const ANY = /stopped (after running|for holding)/;

const SPIN = "function() while true do end end";
const LONG = 'local s = ("a"):rep(60000)';
const ENDLESS_LIST =
  "setmetatable({}, { __len = function() return 2147483646 end, __index = rawlen, __newindex = rawequal })";

/** Returns a function that moves the clock on, past any pause that a script has earned. */
function hasten(t) {
  const now = performance.now.bind(performance);
  let skipped = 0;
  // Not a mock, which would record millions of calls.
  performance.now = () => now() + skipped;
  t.after(() => delete performance.now);
  return () => (skipped += 600_000);
}

const RUNAWAYS = {
  "a loop": ["while true do end", TIME],
  "a goto": ["::again:: goto again", TIME],
  "tail calls": ["local function f() return f() end f()", TIME],
  "a loop under pcall": [`while true do pcall(${SPIN}) end`, TIME],
  "a loop under pcall, and then an answer": [`pcall(${SPIN})`, TIME],
  "nested pcalls": ["local function f() while true do pcall(f) end end f()", TIME],
  "a message handler that loops": [`while true do xpcall(${SPIN}, ${SPIN}) end`, TIME],
  "a message handler of a real error": [`xpcall(error, ${SPIN})`, TIME],
  "a coroutine": [`while true do coroutine.resume(coroutine.create(${SPIN})) end`, TIME],
  "pcall in a coroutine": [`coroutine.wrap(function() while true do pcall(coroutine.wrap(${SPIN})) end end)()`, TIME],
  "a tree of short coroutines": [
    "local function f(n) if n > 0 then coroutine.wrap(f)(n - 1) coroutine.wrap(f)(n - 1) end end f(60)",
    TIME,
  ],
  "a metamethod": [`local _ = setmetatable({}, { __index = ${SPIN} }).x`, TIME],
  "__tostring under print": [`print(setmetatable({}, { __tostring = ${SPIN} }))`, TIME],
  "a comparison under sort": [`table.sort({ 1, 2, 3 }, ${SPIN})`, TIME],
  "a backtracking find": ['(("a"):rep(200)):find(("a*"):rep(20) .. "b")', TIME],
  "a backtracking anchored match": ['(("a"):rep(200)):match("^" .. (".-"):rep(20) .. "b")', TIME],
  "a backtracking gmatch": ['for _ in (("a"):rep(60)):gmatch(("a?"):rep(60) .. ("a"):rep(60) .. "b") do end', TIME],
  "a backtracking gsub under pcall": ['pcall(string.gsub, ("a"):rep(200), ("a+"):rep(20) .. "b", "")', TIME],
  "a backtracking match on numbers": ['while true do string.match(1111111111, ("1*"):rep(40) .. "2") end', TIME],
  "a balance that never closes": ['(("("):rep(60000)):find("%b()")', TIME],
  "a plain search that nearly matches everywhere": [`${LONG} s:find(s:sub(30000) .. "b", 1, true)`, TIME],
  "a long replacement that adds nothing": [`${LONG} s:gsub("", ("%0"):rep(30000))`, TIME],
  "table.move": ["table.move({}, 1, 2147483646, 2)", TIME],
  "table.insert": [`table.insert(${ENDLESS_LIST}, 1, 1)`, TIME],
  "table.remove": [`table.remove(${ENDLESS_LIST}, 1)`, TIME],
  "table.sort": [`table.sort(${ENDLESS_LIST})`, TIME],
  "repeats of nothing": ['while true do (""):rep(2147483647) end', TIME],
  "arithmetic on long numerals": ['local s = ("0"):rep(60000) .. ".5" while true do local _ = s + s + s + s end', TIME],
  "long argument lists": [`${LONG} local function f(...) return f(...) end f(s:byte(1, 2000))`, TIME],
  "string.rep": ['string.rep("x", 2000000000)', STRING],
  "string.rep's separator": ['(""):rep(2000000000, "x")', STRING],
  "string.rep under pcall": ['pcall(string.rep, "x", 2000000000)', STRING],
  "doubling a string": ['local s = "x" while true do s = s .. s end', STRING],
  "table.concat": [`${LONG} table.concat(${ENDLESS_LIST}, s)`, STRING],
  "string.gsub": [`${LONG} s:gsub(".", function() return s end)`, STRING],
  "string.format": [`${LONG} string.format("%s%s%s", s, s, s)`, STRING],
  "string.pack": ['string.pack("c2000000000", "")', /stopped (after running|for making)/],
  "a growing table": ["local t = {} for i = 1, 1e9 do t[i] = {} end", ANY],
  "many long strings": [`${LONG} local t = {} for i = 1, 1e9 do t[i] = s .. i end`, ANY],
  "many long keys": [`${LONG} local t = {} for i = 1, 1e9 do t[s .. i] = true end`, ANY],
  "a chain of closures": ["local f while true do local g = f f = function() return g end end", ANY],
  recursion: ["local function f() return 1 + f() end f()", /stack overflow/],
  "recursion through the library": ['local function f() ("x"):gsub(".", f) end f()', /stack overflow/],
};

for (const [name, [body, expected]] of Object.entries(RUNAWAYS)) {
  test(`stops ${name}`, (t) => {
    const log = captureLog(t);
    const source = `function calc_score(proxy, delay)\n  if delay then return 7 end\n  ${body}\n  return 1\nend`;
    const script = compileScoreScript(source, `${name}.lua`);
    assert.equal(script.score(upstreamView("a"), undefined), undefined);
    assert.equal(log.length, 1);
    assert.ok(log[0].startsWith(`WARN  ${name}.lua:3: `), log[0]);
    assert.match(log[0], expected);
    hasten(t)();
    assert.equal(script.score(upstreamView("a"), 10), 7);
  });
}

const LEAKS = {
  "a global table": "kept = kept or {} for i = 1, 200 do kept[#kept + 1] = { i } end",
  "strings in an upvalue": 'held = { held, ("x"):rep(60000) }',
  "a metatable": 'held = setmetatable({}, { held, ("x"):rep(60000) })',
  "a key": 'held = { [held or 1] = ("x"):rep(60000) }',
  "the string library": 'local m = getmetatable("") m[#m + 1] = ("x"):rep(60000)',
  "suspended coroutines": `local co = coroutine.wrap(function(...) coroutine.yield() end)
    co(held, (("x"):rep(2000)):byte(1, -1)) held = co`,
  "unfinished matches": 'held = { held, (("x"):rep(60000)):gmatch("x") }',
  "removed entries": `keys = keys or {} local t = {} held = { held, t }
    for i = 1, 500 do keys[i] = keys[i] or {} t[keys[i]] = i end
    for i = 1, 500 do t[keys[i]] = nil end`,
};

for (const [name, body] of Object.entries(LEAKS)) {
  test(`stops a script that leaks through ${name}, and starts it afresh`, (t) => {
    const log = captureLog(t);
    const source = `local held local calls = 0 function calc_score() ${body} calls = calls + 1 return calls end`;
    const script = compileScoreScript(source, `${name}.lua`);
    const view = upstreamView("a");
    const wait = hasten(t);
    for (let calls = 0; calls < 10_000 && !MEMORY.test(log.at(-1)); calls++) {
      script.score(view, 1);
      wait();
    }
    assert.match(log.at(-1), MEMORY);
    assert.equal(script.score(view, 1), 1);
  });
}

test("garbage does not count as memory held", (t) => {
  const wait = hasten(t);
  const source = `local calls, ring = 0, {}
    function calc_score() calls = calls + 1 ring[calls % 100] = ("x"):rep(600):rep(100) return calls end`;
  const script = compileScoreScript(source, "ring.lua");
  for (let call = 1; call <= 3000; call++) {
    assert.equal(script.score(upstreamView("a"), 1), call);
    wait();
  }
});

test("a script that keeps running out of time is paused, and then tried again", (t) => {
  const log = captureLog(t);
  const script = compileScoreScript("function calc_score(_, delay) while not delay do end return 7 end", "busy.lua");
  for (let call = 0; call < 1000; call++) assert.equal(script.score(upstreamView("a"), undefined), undefined);
  assert.match(log[0], TIME);
  assert.match(log.join("\n"), /busy.lua: paused for taking too much of the gateway's time/);
  hasten(t)();
  assert.equal(script.score(upstreamView("a"), 1), 7);
});

test("a top level that runs away is refused", () => {
  const compile = (source) => () => compileScoreScript(`\n${source}\nfunction calc_score() end`, "top.lua");
  assert.throws(compile(`while true do pcall(${SPIN}) end`), /top.lua:2: stopped after running for 1000 ms/);
  assert.throws(compile('x = ("x"):rep(1e9)'), /top.lua:2: stopped for making a string/);
  assert.throws(compile("t = {} for i = 1, 1e9 do t[i] = {} end"), ANY);
  assert.throws(compile(`x = ${"a or ".repeat(200_000)}a`), ANY);
  assert.throws(compile(`x = ${"(".repeat(100_000)}`), /top.lua:2: too many/);
  assert.throws(compile("-- padding\n".repeat(100_000)), /top.lua: a script may have 1 MiB at most/);
});

test("a frozen process is not taken for a slow script", (t) => {
  let now = 0;
  t.mock.method(performance, "now", () => now);
  const run = (...gaps) =>
    new Budget(100, { inspect() {}, currentLine: () => 9 }).run(() => {
      for (const gap of gaps) {
        now += gap;
        spend(1000);
      }
      return "done";
    });
  assert.equal(run(1, 60_000, 1), "done");
  assert.equal(run(60, 60, 60).stop.line, 9);
});
