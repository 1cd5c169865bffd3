// Every target of `npm run fuzz`, for a moment and always with the same inputs.
import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { test } from "node:test";
import { mutate, randomFrom, seedsOf } from "../fuzz/mutate.js";
import { fuzzNative } from "../fuzz/native.js";
import { TARGETS } from "../fuzz/targets.js";
import { projectPath, tempDir } from "../support/files.js";

const RUNS = 150;
/** These only write, or hold tables and types, or leave the reading to another file. */
const NO_PARSERS = [
  ...["connect-udp/tunnel", "http-exchange", "http3/errors", "http3/static-table"],
  ...["netlink/nftables", "netlink/routing", "parsed", "runnel/daze", "unfinished"],
];

test("every parser in src/protocol has a target", () => {
  const fuzzed = Object.values(TARGETS).flatMap(({ files }) => files.split(" "));
  for (const file of fuzzed) assert.ok(existsSync(projectPath("src", `${file}.ts`)), file);
  const unfuzzed = readdirSync(projectPath("src/protocol"), { recursive: true })
    .flatMap((path) => /(.*)\.ts$/.exec(path)?.[1] ?? [])
    .filter((name) => !fuzzed.includes(`protocol/${name}`));
  assert.deepEqual(unfuzzed.sort(), NO_PARSERS);
});

test("the addon reads nothing out of bounds in frames, netlink's answers and control messages", (t) => {
  const { status, stderr } = fuzzNative(tempDir(t), 1, 100_000);
  assert.equal(status, 0, stderr);
});

for (const [name, target] of Object.entries(TARGETS)) {
  test(`${name} holds up under changed inputs`, async (t) => {
    const [seeds, random, folder] = [seedsOf(target), randomFrom(1), tempDir(t)];
    for (const input of [...seeds, ...Array.from({ length: RUNS }, () => mutate(seeds, random, target.isJson))]) {
      await assert.doesNotReject(async () => target.check(input, folder), `for ${input.toString("base64")}`);
    }
  });
}
