// The file of virtual addresses, and the folder that it is in.
import assert from "node:assert/strict";
import { appendFileSync, existsSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { stateFolder } from "../../dist/config/state-dir.js";
import { VirtualAddresses } from "../../dist/dns/virtual/addresses.js";
import { Ip, Prefix } from "../../dist/net/ip.js";
import { log } from "../../dist/observe/log.js";
import { defer, eventually, local, needsSandbox, runTurnout, tempDir } from "../support/index.js";

const HEADING = "turnout virtual-dns 1\n";

/** A folder, a way to `open` a table on it, and what has been `said` in the log. */
function scene(t, text) {
  const folder = tempDir(t, text === undefined ? {} : { "virtual-dns": text });
  const said = [];
  for (const level of ["error", "warn", "info"]) t.mock.method(log, level, (line) => said.push(line));
  const open = (pool = "198.18.0.0/15") => {
    const table = new VirtualAddresses(pool.split(",").map(Prefix.parse), folder);
    defer(t, () => table.close());
    return table;
  };
  return { folder, path: join(folder, "virtual-dns"), said, open };
}

const nameAt = (table, address) => table.nameOf(Ip.parse(address));

test("a new address is in a private file before it is given out", (t) => {
  const { path, open, said } = scene(t);
  const address = open().addressOf("a.example", 4);
  assert.equal(readFileSync(path, "utf8"), `${HEADING}${address} a.example\n`);
  assert.deepEqual([statSync(path).mode & 0o777, said], [0o600, []]);
});

test("a torn last record is dropped, and a damaged one passed over", (t) => {
  const { open, said } = scene(t, `${HEADING}198.18.0.1 a.example\n\0\0\n198.18.0.2 b.example\n198.18.0.3 c.exam`);
  const table = open();
  const names = ["198.18.0.1", "198.18.0.2", "198.18.0.3"].map((address) => nameAt(table, address));
  assert.deepEqual(names, ["a.example", "b.example", undefined]);
  assert.match(String(said), /1 damaged/);
  const address = table.addressOf("d.example", 4);
  table.close();
  assert.equal(open().nameOf(address), "d.example");
});

test("a file that is not this version's is left as it is", (t) => {
  const cases = { "turnout virtual-dns 2\nwho knows\n": /newer Turnout.*version 2/, "notes\n": /not a table/ };
  for (const [text, message] of Object.entries(cases)) {
    const { path, open, said } = scene(t, text);
    const table = open();
    assert.equal(table.nameOf(table.addressOf("a.example", 4)), "a.example");
    table.close();
    assert.equal(readFileSync(path, "utf8"), text);
    assert.match(String(said), message);
  }
});

test("the file stays small, and keeps the records of another pool", async (t) => {
  const { path, folder, open, said } = scene(t, `${HEADING}198.18.0.1 old.example\n`);
  const table = open("10.200.0.0/29");
  assert.equal(nameAt(table, "198.18.0.1"), undefined);
  assert.match(String(said), /1 addresses are outside --virtual-dns-pool/);
  const given = Array.from({ length: 5000 }, (_, i) => table.addressOf(`n${i}.example`, 4));
  assert.deepEqual([...new Set(given.map(({ w3 }) => w3 & 255))].sort(), [1, 2, 3, 4, 5, 6]);
  await eventually(() => readFileSync(path, "utf8").split("\n").length < 1000);
  table.close();
  assert.deepEqual(readdirSync(folder).sort(), ["virtual-dns", "virtual-dns.lock"]);

  const both = open("198.18.0.0/15,10.200.0.0/29");
  assert.equal(nameAt(both, "198.18.0.1"), "old.example");
  for (let i = 4994; i < 5000; i++) assert.equal(both.nameOf(given[i]), `n${i}.example`);
});

test("no address is reused before the table's bound", () => {
  for (const [pool, family] of [
    ["198.18.0.0/15", 4],
    ["fd00::/64", 6],
  ]) {
    const table = new VirtualAddresses([Prefix.parse(pool)], undefined);
    const given = Array.from({ length: 65536 }, (_, i) => table.addressOf(`n${i}.example`, family));
    assert.ok(given.every((address, i) => table.nameOf(address) === `n${i}.example`));
    table.use(given[0]);
    assert.deepEqual(table.addressOf("one.more.example", family), given[1]);
  }
});

test("a full or read-only disk is survived, and written again once it can be", needsSandbox, async (t) => {
  const { folder, path, open, said } = scene(t);
  await local.must(["mount", "-t", "tmpfs", "-o", "size=256k", "small", folder]);
  defer(t, () => local.must(["umount", "--lazy", folder]));
  const table = open();
  assert.throws(() => appendFileSync(join(folder, "filler"), Buffer.alloc(1 << 20)), { code: "ENOSPC" });
  const given = Array.from({ length: 500 }, (_, i) => table.addressOf(`n${i}.example`, 4));
  assert.equal(said.length, 1);
  assert.match(said[0], /will not survive a restart.*ENOSPC/);
  rmSync(join(folder, "filler"));
  await eventually(() => said.some((line) => line.includes("is written again")));
  table.close();

  await eventually(() => local.must(["mount", "-o", "remount,ro", folder]));
  const later = open();
  assert.match(said.at(-1), /EROFS/);
  assert.ok(given.every((address, i) => later.nameOf(address) === `n${i}.example`));
  assert.equal(later.nameOf(later.addressOf("new.example", 4)), "new.example");
  assert.equal(readFileSync(path, "utf8").split("\n").length, 502);
});

test("the folder is the usual one for the user", (t) => {
  const env = { STATE_DIRECTORY: "/a:/b", XDG_STATE_HOME: "/x", HOME: "/h" };
  assert.deepEqual(
    [stateFolder("/given", env), stateFolder(false, env), stateFolder(undefined, env)],
    ["/given", undefined, "/a"],
  );
  const user = t.mock.method(process, "geteuid", () => 0);
  assert.equal(stateFolder(undefined, { HOME: "/h" }), "/var/lib/turnout");
  user.mock.mockImplementation(() => 1000);
  assert.equal(stateFolder(undefined, { XDG_STATE_HOME: "/x", HOME: "/h" }), "/x/turnout");
  assert.equal(stateFolder(undefined, { XDG_STATE_HOME: "relative", HOME: "/h" }), "/h/.local/state/turnout");
});

test("check makes no folder, and says what is wrong with DNS settings", needsSandbox, async (t) => {
  const folder = join(tempDir(t), "state");
  const check = (...flags) => runTurnout(["check", "--listen", "dns://127.0.0.1:5353", "--http", 9, ...flags]);
  const fine = await check("--dns", "virtual", "--state-dir", folder);
  assert.deepEqual([fine.status, fine.stderr, existsSync(folder)], [0, "", false]);
  assert.match((await check()).stderr, /no upstream carries UDP.*--dns over-tcp/);
  assert.match((await check("--virtual-dns-pool", "198.18.0.0/15,198.19.0.0/24")).stderr, /overlap/);
  assert.match((await check("--name-servers", "dns.example.net")).stderr, /expected the IP address/);
});
