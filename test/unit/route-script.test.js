import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import fc from "fast-check";
import { Ip } from "../../dist/net/ip.js";
import { compileRouteScript } from "../../dist/policy/lua/route-script.js";
import { projectPath, tempFile } from "../support/files.js";
import { configOf, refusal } from "../support/settings.js";
import { captureLog, upstreamView } from "../support/views.js";

const QUESTION = { listenPort: 2080, port: 443, alpn: [], imagined: false };
const hook = (body, top = "") => compileRouteScript(`function route(conn, candidates)\n${body}\nend ${top}`, "r.lua");
const example = (name) => compileRouteScript(readFileSync(projectPath("lua", name), "utf8"), name);
const views = (...tags) => tags.map((tag, index) => upstreamView(tag, { score: 10 * (index + 1) }));

/** The chosen tags, or else the kind of answer. */
function ask(script, candidates = views("a", "b", "c"), { from = "192.0.2.2", ...question } = {}) {
  const source = { host: Ip.parse(from), port: 50_000 };
  const answer = script.route({ ...QUESTION, source, ...question }, candidates);
  return answer.kind === "list" ? answer.chosen.map(({ spec }) => spec.tag) : answer.kind;
}

test("conn has what is known, and nil for what is not", (t) => {
  const log = captureLog(t);
  const fields = "src_ip src_port listen_port network dst_ip dst_port domain user explain".replace(/\w+/g, "conn.$&,");
  const script = hook(`print(${fields} #conn.alpn, table.concat(conn.alpn, "+"))`);
  ask(script);
  const known = { ip: Ip.parse("2001:db8::1"), name: "a.test", user: "Zoë", alpn: ["h2", "http/1.1"], imagined: true };
  ask(script, [], { from: "::ffff:10.0.0.1", ...known });
  assert.deepEqual(log, [
    "INFO  r.lua: 192.0.2.2 50000 2080 tcp nil 443 nil nil nil 0",
    "INFO  r.lua: 10.0.0.1 50000 2080 tcp 2001:db8::1 443 a.test Zoë true 2 h2+http/1.1",
  ]);
});

test("each kind of answer is understood", (t) => {
  const log = captureLog(t);
  for (const [value, expected] of Object.entries({
    "": "default",
    '"direct"': "direct",
    '"reject"': "reject",
    "{}": [],
    candidates: ["a", "b", "c"],
    '{ "c", candidates[1], "c" }': ["c", "a"],
    '{ candidates[9], "b" }': ["b"],
    '{ [2] = "a", [1] = "b" }': ["b", "a"],
  })) {
    assert.deepEqual(ask(hook(`return ${value}`)), expected, value);
  }
  assert.deepEqual(ask(hook('return { 1080, "東京", "direct" }'), views("direct", "東京", "1080")), [
    "1080",
    "東京",
    "direct",
  ]);
  assert.deepEqual(log, []);
});

test("a tag that is no candidate's is ignored and logged once, but not for an imagined connection", (t) => {
  const log = captureLog(t);
  const script = hook('return { "x", "b" }');
  assert.deepEqual(ask(script, undefined, { imagined: true }), ["b"]);
  assert.deepEqual(log, []);
  for (let count = 0; count < 3; count++) assert.deepEqual(ask(script), ["b"]);
  assert.deepEqual(log, ['WARN  r.lua: route named "x", which is no upstream that the rules allow. It is ignored.']);
});

test("any other answer is an error, and reading one runs none of the script's code", (t) => {
  const log = captureLog(t);
  const trap = "{ __index = function() while true do end end, __len = error, __pairs = error }";
  for (const [body, problem] of Object.entries({
    'return "a"': 'r.lua: route returned "a". Return a list such as',
    "return false": "route returned a boolean",
    "return 1": "route returned a number",
    "return candidates[1]": "route returned a table that is no list of tags",
    "return { a = true }": "no list of tags",
    "return { true }": "no list of tags",
    [`return { setmetatable({}, ${trap}) }`]: "no list of tags",
    "return candidates[4].tag": "r.lua:2: attempt to index a nil value",
    "while true do end": "r.lua:2: stopped after running",
  })) {
    assert.equal(ask(hook(body)), "error", body);
    assert.ok(log.at(-1).includes(problem) && log.at(-1).endsWith("The rules' answer stands."), log.at(-1));
  }
  assert.deepEqual(ask(hook(`return setmetatable({ "b" }, ${trap})`)), ["b"]);
  assert.throws(() => compileRouteScript("function calc_score() end", "r.lua"), /function route\(conn, candidates\)/);
});

test("only what a script reads of 200 upstreams is worked out", () => {
  const read = new Set();
  const watched = views(...Array.from({ length: 200 }, (_, index) => `u${index}`)).map((view, index) => {
    const get = (target, key) => read.add(`${index}.${key}`) && target[key];
    return new Proxy(view, { get });
  });
  assert.equal(ask(hook("assert(#candidates == 200)"), watched), "default");
  assert.deepEqual([...read], []);
  assert.equal(ask(hook("assert(candidates[8].traffic.rx_bytes == 0)"), watched), "default");
  assert.deepEqual([...read], ["7.spec", "7.counters"]);
});

test("candidates behave as tables written in Lua do, whatever touches them first", (t) => {
  const log = captureLog(t);
  const steps = fc.constantFrom(
    "say(#c)",
    "say(rawlen(c), next(c) ~= nil, rawget(c, 2) ~= nil)",
    "for i, p in ipairs(c) do say(i, p.tag) end",
    "local n = 0 for _, p in pairs(c) do n = n + p.status.score end say(n)",
    "table.sort(c, function(x, y) return x.status.score > y.status.score end)",
    "table.remove(c, math.min(#c, 1))",
    "c[#c] = nil",
    "table.insert(c, { tag = 'new', status = { score = 0 } })",
    "say(select('#', table.unpack(c)))",
    "for key in pairs(c) do c[key] = nil end",
    "if c[1] then c[1].tag = 'renamed' c[1].status.score = 99 end",
    "if c[1] then say(setmetatable(c[1], { __index = { extra = 7 } }).extra, c[1] == c[1], c[1] == c[2]) end",
    "if c[1] then say(({ [c[1]] = 'keyed' })[c[1]], tostring(c[1]):match('^table: 0x%x+$') ~= nil) end",
    "c = table.move(c, 1, #c, 1, {})",
  );
  const property = fc.property(fc.nat(5), fc.array(steps, { maxLength: 6 }), (count, chosen) => {
    const candidates = views(..."abcde".slice(0, count));
    const literal = candidates.map(({ spec, score }) => `{ tag = "${spec.tag}", status = { score = ${score} } }`);
    const script = hook(
      `local lazy, plain = run(candidates), run({ ${literal} }) assert(lazy == plain, lazy .. " is not " .. plain)`,
      `function run(c)
        local said = ""
        local function say(...) for _, v in ipairs({ ... }) do said = said .. " " .. tostring(v) end end
        ${chosen.map((step) => `do ${step} end`).join("\n")}
        for _, p in ipairs(c) do say(p.tag) end
        return said
      end`,
    );
    assert.equal(ask(script, candidates), "default", log.at(-1));
  });
  fc.assert(property, { seed: 7103, numRuns: 300 });
});

test("what a script does to one connection's candidates is gone at the next", () => {
  const script = hook('local first = candidates[1].tag candidates[1].tag = "c" return { first }');
  assert.deepEqual([ask(script), ask(script)], [["a"], ["a"]]);
});

test("a script that hoards candidates it never reads is stopped like any other", (t) => {
  const log = captureLog(t);
  const script = hook("kept[#kept + 1] = candidates", "kept = {}");
  const many = views(...Array.from({ length: 200 }, (_, index) => `u${index}`));
  for (let calls = 0; calls < 100_000 && log.length === 0; calls++) ask(script, many);
  assert.match(log[0], /stopped for holding more than 32 MiB/);
});

const at = (t, day, hour) => t.mock.timers.setTime(new Date(2030, 0, day, hour, 30).getTime());

test("night.lua leads with the satellite at night and leaves it out by day", (t) => {
  t.mock.timers.enable({ apis: ["Date"] });
  const script = example("night.lua");
  for (const [hour, expected] of Object.entries({ 22: "a,b", 23: "satellite,a,b", 5: "satellite,a,b", 6: "a,b" })) {
    at(t, 1, hour);
    assert.equal(String(ask(script, views("a", "satellite", "b"))), expected, hour);
  }
});

test("device.lua steers the television alone", (t) => {
  t.mock.timers.enable({ apis: ["Date"] });
  const route = (from) => ask(example("device.lua"), views("a", "dublin", "london"), { from });
  at(t, 1, 21);
  assert.deepEqual([route("fd00::30"), route("192.168.1.31")], [["london", "dublin"], "default"]);
  at(t, 1, 22);
  assert.deepEqual([route("192.168.1.30"), route("192.168.1.31")], ["reject", "default"]);
});

test("quota.lua leaves out an upstream from its allowance until midnight", (t) => {
  t.mock.timers.enable({ apis: ["Date"] });
  const [script, candidates] = [example("quota.lua"), views("mobile", "fixed")];
  const after = (bytes) => {
    for (const { counters } of candidates) counters.traffic.add(0, bytes);
    return String(ask(script, candidates));
  };
  at(t, 1, 23);
  assert.deepEqual([after(5 * 2 ** 30), after(2 ** 31 - 1), after(1)], ["default", "default", "fixed"]);
  at(t, 2, 0);
  assert.equal(after(0), "default");
});

test("a legacy code page is taken in a script's comments, and refused with its line elsewhere", async (t) => {
  const load = (flag, text) => {
    const source = `${text}\nfunction route() return "direct" end function calc_score() end`;
    return configOf([flag, tempFile(t, "s.lua", Buffer.from(source, "latin1"))]);
  };
  for (const text of ["-- café", "x = '--' -- \xd6\xd0\xce\xc4 it's", "--[==[ ]]\né ]==] x = 1", 'x = "\\"" --é']) {
    assert.equal(ask((await load("--route-script", text)).routeScript), "direct", text);
    assert.ok((await load("--score-script", text)).scoreScript);
  }
  for (const text of [
    "-- é\nx = 'é'",
    '\nx = "\\" -- é"',
    "x = [[\n-- é ]]",
    "--[[ é\n]] x = 'é'",
    "x = 'a\\z\n --é'",
  ]) {
    assert.match(await refusal(() => load("--route-script", text)), /s\.lua:2: .*save the file as UTF-8/, text);
  }
});
