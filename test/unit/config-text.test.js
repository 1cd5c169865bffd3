import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { truncateSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { parseAuthFile } from "../../dist/config/auth-file.js";
import { parseIni } from "../../dist/config/ini.js";
import { decodeText, readTextFile } from "../../dist/config/text-file.js";
import { Warnings } from "../../dist/config/warnings.js";
import { tempDir } from "../support/files.js";
import { assertAcceptedOrPlaced, refusal } from "../support/settings.js";

const SEEDED = { seed: 20801, numRuns: 1000 };
const TEXT = "[東京]\nkey = é\n\n# end\n";
const utf16 = (text) => Buffer.from(text, "utf16le");
const readIni = (text, warnings = new Warnings()) => parseIni(text, "file", warnings, (key) => key === "secret");
const firstValue = (text) => readIni(text)[0].entries[0].value;

for (const [name, bytes] of Object.entries({
  "UTF-8 with a mark": Buffer.from(`\ufeff${TEXT}`),
  "two marks": Buffer.from(`\ufeff\ufeff${TEXT}`),
  "joined files": Buffer.from(TEXT.replace("key", "\ufeffkey")),
  CRLF: Buffer.from(TEXT.replaceAll("\n", "\r\n")),
  CR: Buffer.from(TEXT.replaceAll("\n", "\r")),
  "UTF-16LE": utf16(`\ufeff${TEXT.replaceAll("\n", "\r\n")}`),
  "UTF-16BE": utf16(`\ufeff${TEXT}`).swap16(),
  "UTF-16LE without a mark": utf16(TEXT),
  "UTF-16BE without a mark": utf16(TEXT).swap16(),
})) {
  test(`${name} reads as clean text`, () => assert.equal(decodeText(bytes, "file"), TEXT));
}

test("a legacy code page, UTF-32 and binary are refused with their line", async () => {
  assert.match(await refusal(() => decodeText(Buffer.from("a\nb\ncafé\n", "latin1"), "file")), /^file:3: .*UTF-8$/);
  assert.match(await refusal(() => decodeText(Buffer.from("fffe000061000000", "hex"), "file")), /^file:1: /);
  assert.match(await refusal(() => decodeText(Buffer.from("ab\n\0\0"), "file")), /^file:2: /);
});

test("any bytes decode or are refused with a place", () =>
  fc.assert(
    fc.asyncProperty(fc.uint8Array(), (bytes) => assertAcceptedOrPlaced(() => decodeText(Buffer.from(bytes), "file"))),
    SEEDED,
  ));

test("what is not a regular file of sane size is refused without waiting", async (t) => {
  const folder = tempDir(t, { huge: "" });
  execFileSync("mkfifo", [join(folder, "pipe")]);
  truncateSync(join(folder, "huge"), 5 * 2 ** 20);
  const problem = (path) => refusal(() => readTextFile(path, "the rules"));
  assert.match(await problem(join(folder, "absent")), /absent: cannot read the rules: there is no such file/);
  assert.match(await problem(folder), /is a directory/);
  assert.match(await problem(join(folder, "pipe")), /a pipe or a device/);
  assert.match(await problem("/dev/zero"), /a pipe or a device/);
  assert.match(await problem(join(folder, "huge")), /larger than 4 MiB/);
  assert.equal(await readTextFile("/dev/null", "the rules"), "");
});

test("sections keep their order, repeats, dots and lines", () => {
  const sections = readIni("top: 0\n[2]\n  ; note\n\tMax_Wait\t= 1\n[ a.b ] # note\n[1]\nk=x\nk=y\n[2]\n[__proto__]");
  assert.deepEqual(
    sections.map(({ name, line, entries }) => [name, line, ...entries.map((e) => `${e.line} ${e.key}=${e.value}`)]),
    [
      [undefined, 1, "1 top=0"],
      ["2", 2, "4 max wait=1"],
      ["a.b", 5],
      ["1", 6, "7 k=x", "8 k=y"],
      ["2", 9],
      ["__proto__", 10],
    ],
  );
});

test("values lose comments, quotes and escapes, but credentials have no comments", () => {
  for (const [line, value] of [
    ["k = a ; note", "a"],
    ["k = a\t# note \\\nnext = 1", "a"],
    ["k = # note", ""],
    ["k = a#b;c", "a#b;c"],
    ["k = a \\; b", "a ; b"],
    ['k = " a # b " ; note', " a # b "],
    ["k = '1e3'", "1e3"],
    ["k = null", "null"],
    ["k: [::1]:80", "[::1]:80"],
    ['k = \\\\ \\" \\n \\t \\x0041', '\\ " \n \t A'],
    ["k = a \\\nb", "a b"],
    ["k = a\\\\\nnext = 1", "a\\"],
    ["secret = a #b ;c =d :e", "a #b ;c =d :e"],
    ["secret = #a", "#a"],
    ['secret = "a"b', "ab"],
    ["secret = it's", "it's"],
  ]) {
    assert.equal(firstValue(line), value, line);
  }
});

test("a credential that may not be what its writer meant is warned of, unseen", () => {
  const warnings = new Warnings();
  readIni('secret = hunter2 ; old\nsecret = CORP\\hunter2\nsecret = "a #b"\nsecret = a#b\\\\', warnings);
  assert.equal(warnings.list().length, 2);
  assert.match(warnings.list()[0], /^file:1: secret: what looks like a comment/);
  assert.match(warnings.list()[1], /^file:2: secret: a backslash/);
  assert.doesNotMatch(warnings.list().join(), /hunter2/);
});

test("broken INI names its line and quotes nothing", async () => {
  for (const line of [
    "[hunter2",
    "[a] hunter2",
    "secret hunter2",
    "= hunter2",
    'secret = "hunter2',
    "k=".repeat(40000),
  ]) {
    const message = await refusal(() => readIni(`# note\n${line}\n`));
    assert.match(message, /^file:2: /);
    assert.doesNotMatch(message, /hunter2/);
  }
});

test("any text survives being quoted, and any plain credential survives as it is", () => {
  const escaped = (text) => text.replace(/[\\"]/g, "\\$&");
  fc.assert(
    fc.property(fc.string({ unit: "grapheme" }), fc.constantFrom("k", "secret"), (text, key) => {
      assert.equal(firstValue(`${key} = "${escaped(text)}"`), text);
    }),
    SEEDED,
  );
  fc.assert(
    fc.property(fc.stringMatching(/^[a-c#;=:[\]][a-c#;=:[\] "']*[a-c#;=:"']$/), (text) => {
      assert.equal(firstValue(`secret = ${text}`), text);
    }),
    SEEDED,
  );
});

test("any INI text parses or is refused with a place", () => {
  const piece = fc.constantFrom(..."[]=:#;\"'\\ \t\n\nakx0é", "secret", "__proto__");
  return fc.assert(
    fc.asyncProperty(fc.string({ unit: piece, maxLength: 40 }), (text) => assertAcceptedOrPlaced(() => readIni(text))),
    SEEDED,
  );
});

test("the users file keeps colons and comment signs in passwords", () => {
  const warnings = new Warnings();
  const users = parseAuthFile("# note\n\n nina:a:b#c \n__proto__:x y\nold:$apr1$x\nnew:x # note\n", "file", warnings);
  assert.deepEqual([...users].slice(0, 2), [
    ["nina", "a:b#c"],
    ["__proto__", "x y"],
  ]);
  assert.match(warnings.list().join("\n"), /^file:5: .*hashed.*\nfile:6: .*comment[^\n]*$/);
});

test("a bad users file names its line and quotes nothing", async () => {
  const read = (text) => refusal(() => parseAuthFile(text, "file", new Warnings()));
  for (const line of ["hunter2", ":hunter2", "hunter2:", "nina:hunter2", `a:${"hunter2".repeat(37)}`]) {
    const message = await read(`nina:x\n${line}`);
    assert.match(message, /^file:2: /);
    assert.doesNotMatch(message, /hunter2/);
  }
  assert.match(await read("# nobody\n"), /there are no users/);
});
