import assert from "node:assert/strict";
import { test } from "node:test";
import { log } from "../../dist/observe/log.js";
import { styleFor } from "../../dist/observe/log-format.js";

function capture(t, takes = () => true) {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const lines = [];
  log.setLevel("info");
  log.sendTo(
    (line) => takes() && lines.push(line) > 0,
    (level, message) => `${level} ${message}`,
  );
  t.after(() => log.flush());
  return lines;
}

test("any message is written ten times, and the rest are counted without waiting for another", (t) => {
  const lines = capture(t);
  for (let count = 0; count < 25; count++) log.error("again");
  log.info("other");
  assert.deepEqual(lines.splice(0), [...Array(10).fill("error again"), "info other"]);
  t.mock.timers.tick(60_000);
  log.error("again");
  t.mock.timers.tick(60_000);
  assert.deepEqual(lines.splice(0), [
    "error left out 15 more like this: again",
    "error left out 1 more like this: again",
  ]);
  t.mock.timers.tick(60_000);
  log.error("again");
  assert.deepEqual(lines, ["error again"]);
});

test("a topic has one line, its count names the latest, and debug level shows all", (t) => {
  const lines = capture(t);
  for (const client of ["a", "b"]) log.limited("warn", "refusal", `refused ${client}`);
  log.setLevel("debug");
  log.limited("warn", "refusal", "refused c");
  log.flush();
  assert.deepEqual(lines, ["warn refused a", "debug refused c", "warn left out 2 more like this: refused c"]);
});

test("a count is not lost when its kind has to make room", (t) => {
  const lines = capture(t);
  for (let count = 0; count < 11; count++) log.warn("first");
  for (let count = 0; count < 1024; count++) log.warn(`number ${count}`);
  assert.deepEqual(lines.slice(-2), ["warn left out 1 more like this: first", "warn number 1023"]);
});

test("lines that the output drops are reported once it has room", (t) => {
  let hasRoom = false;
  const lines = capture(t, () => hasRoom);
  for (const message of ["one", "two", "three"]) log.info(message);
  t.mock.timers.tick(1000);
  hasRoom = true;
  t.mock.timers.tick(1000);
  t.mock.timers.tick(1000);
  assert.deepEqual(lines, ["warn the log lost 3 lines, which came faster than they could be written"]);
});

test("in no format can a message start a line or steer a terminal", () => {
  const message = 'a\n<0>b\x1b]0;c\x07\x9b2J\u2028\u202e"';
  for (const format of ["auto", "text", "json"]) {
    for (const reader of ["terminal", "journal", "other"]) {
      assert.doesNotMatch(styleFor(format, reader)("warn", message).replace(/^.*WARN \S*/, ""), /[^ -~]/);
    }
  }
  assert.equal(JSON.parse(styleFor("json", "other")("warn", message)).message, message);
});
