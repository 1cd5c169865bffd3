import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import { Watch } from "../../dist/gateway/watch.js";
import { log } from "../../dist/observe/log.js";

log.setLevel("off");

/** A watch of the files "a" and "b" in simulated time. A file's content is its stamp. */
function watching() {
  const files = { a: "1", b: "1" };
  const stamp = (path) => ({ text: files[path], isEmpty: files[path] === "" });
  const read = (...paths) => new Map(paths.map((path) => [path, stamp(path)]));
  const timers = new Set();
  let now = 0;
  const after = (ms, action) => {
    const timer = { at: now + ms, action, cancel: () => timers.delete(timer) };
    timers.add(timer);
    return timer;
  };
  const world = { files, read, reloads: 0 };
  const reload = () => world.reloads++;
  world.watch = new Watch({ now: () => now, after }, reload, async (path) => stamp(path));
  world.pass = async (ms) => {
    for (const end = now + ms; now < end; await nextTurn()) {
      now += 250;
      for (const timer of [...timers]) if (timer.at <= now && timer.cancel()) timer.action();
    }
    return world.reloads;
  };
  world.watch.follow(read("a", "b"), true);
  return world;
}

test("no reload comes while any file is still being written", async () => {
  const { files, pass } = watching();
  assert.equal(await pass(5000), 0);
  files.a = "2";
  for (let piece = 0; piece < 10; piece++) {
    files.b += "x";
    assert.equal(await pass(750), 0);
  }
  assert.equal(await pass(1000), 1);
});

test("a file that was emptied gets longer to fill", async () => {
  const { files, pass } = watching();
  files.a = "";
  assert.equal(await pass(9000), 0);
  assert.equal(await pass(3000), 1);
});

test("a failed reload is not repeated, and the files that it did not reach stay watched", async () => {
  const { files, pass, watch, read } = watching();
  Object.assign(files, { a: "broken", b: "2" });
  assert.equal(await pass(3000), 1);
  watch.follow(read("a"), false);
  assert.equal(await pass(5000), 1);
  files.b = "3";
  assert.equal(await pass(3000), 2);
});

test("a change during a reload counts, and one to a file that is no longer named does not", async () => {
  const { files, pass, watch, read } = watching();
  watch.follow(read("a"), true);
  files.b = "2";
  assert.equal(await pass(5000), 0);
  const before = read("a");
  files.a = "2";
  watch.follow(before, true);
  assert.equal(await pass(3000), 1);
});
