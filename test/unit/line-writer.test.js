import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { LineWriter } from "../../dist/observe/line-writer.js";
import { captureLog } from "../support/views.js";
import { eventually } from "../support/wait.js";

/** A file whose writes go as `moves` say, a number of bytes taken or an error's code, and then succeed. */
function scriptedFile(moves = []) {
  const file = {
    bytes: Buffer.alloc(0),
    blocked: undefined,
    async write(bytes) {
      const move = file.blocked ?? moves.shift() ?? bytes.length;
      if (typeof move === "string") throw Object.assign(new Error(move), { code: move });
      file.bytes = Buffer.concat([file.bytes, bytes.subarray(0, move)]);
      return Math.min(move, bytes.length);
    },
    async retract(count) {
      file.bytes = file.bytes.subarray(0, -count);
      return true;
    },
    close: async () => {},
  };
  return file;
}

function writerTo(file) {
  const writer = new LineWriter();
  writer.use(file);
  return writer;
}

test("however writes fall short or fail, each line arrives once, whole and in order", async (t) => {
  captureLog(t);
  const lines = fc.array(fc.string({ unit: "grapheme" }), { minLength: 1 });
  const moves = fc.array(fc.oneof(fc.integer({ min: 1, max: 30 }), fc.constantFrom("EAGAIN", "ENOSPC")));
  const cases = fc.sample(fc.tuple(lines, lines, moves), { seed: 5521, numRuns: 200 });
  // All at once, since each failure is followed by a pause.
  const runs = cases.map(async ([first, second, script]) => {
    const file = scriptedFile(script);
    const writer = writerTo(file);
    for (const line of first) writer.write(line);
    await eventually(() => file.bytes.length > 0);
    for (const line of second) writer.write(line);
    const expected = `${[...first, ...second].join("\n")}\n`;
    await eventually(() => file.bytes.length >= Buffer.byteLength(expected));
    assert.equal(String(file.bytes), expected);
  });
  await Promise.all(runs);
});

test("beyond 4 MiB of waiting lines the newest are dropped and counted", async (t) => {
  const log = captureLog(t);
  const file = Object.assign(scriptedFile(), { blocked: "EAGAIN" });
  const writer = writerTo(file);
  for (let count = 0; count < 4100; count++) writer.write("x".repeat(1023));
  assert.equal(writer.lostSinceLastLine, 4);
  file.blocked = undefined;
  await eventually(() => file.bytes.length === 4 * 2 ** 20);
  writer.write("next");
  assert.equal(writer.lostSinceLastLine, 0);
  await writer.close();
  assert.ok(String(file.bytes).endsWith("x\nnext\n"));
  assert.deepEqual(log, [
    "WARN  the access log is not taking lines fast enough, so some are dropped",
    "WARN  the access log lost 4 lines in all",
  ]);
});

test("lines that wait for a full file go to the one that replaces it", async () => {
  const [full, fresh] = [scriptedFile([6, ...Array(1000).fill("ENOSPC")]), scriptedFile()];
  const writer = writerTo(full);
  for (const line of ["one", "two", "three"]) writer.write(line);
  await eventually(() => String(full.bytes) === "one\n");
  writer.use(fresh);
  await eventually(() => String(fresh.bytes) === "two\nthree\n");
});
