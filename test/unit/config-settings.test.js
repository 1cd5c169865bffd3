import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { parseArguments } from "../../dist/cli/arguments.js";
import { changesNeedingRestart, OPTIONS } from "../../dist/config/options.js";
import { SettingsError } from "../../dist/config/settings-error.js";
import { formatDestination } from "../../dist/net/address.js";
import { tempDir, tempFile } from "../support/files.js";
import { configOf, refusal } from "../support/settings.js";

const SEEDED = { seed: 20802, numRuns: 1000 };
const settingsOf = async (line, environment) => (await configOf(line.match(/\S+/g) ?? [], environment)).settings;

test("the defaults are moproxy's", async () => {
  const { settings, upstreams } = await configOf(["-s", "1080"]);
  const { host, probeMs, maxWaitMs, nParallel, remoteDns, allowDirect, logLevel } = settings;
  const [testDns] = upstreams[0].probeTargets;
  assert.deepEqual(
    [String(host), formatDestination(testDns), probeMs, maxWaitMs, nParallel, remoteDns, allowDirect, logLevel],
    ["::", "8.8.8.8:53", 30_000, 4000, 0, false, false, "info"],
  );
});

test("values are read in each of their forms", async () => {
  for (const [line, name, expected] of [
    ["-p 1,2 -p3 --port=4 5 -p=6 1", "port", [1, 2, 3, 4, 5, 6]],
    ["--max-wait 1.1", "maxWaitMs", 1100],
    ["-i 0", "probeMs", 0],
    ["-i 1 -i 2", "probeMs", 2000],
    ["--mark 0xFF", "mark", 255],
    ["--mark 4294967295", "mark", 2 ** 32 - 1],
    ["--sniff 80,8000-8002,8001", "sniff", [80, 8000, 8001, 8002]],
    ["--keep-address Example.COM. bücher.example", "keepAddress", ["example.com", "xn--bcher-kva.example"]],
    ["--log-level DEBUG", "logLevel", "debug"],
    ["--log-level 2", "logLevel", "warn"],
    ["--probe 99999999", "probeMs", 1e9],
    ["--stats-bind /run/a.sock", "statsBind", "/run/a.sock"],
  ]) {
    assert.deepEqual((await settingsOf(line))[name], expected, line);
  }
  for (const [line, name, expected] of [
    ["--stats-bind localhost:80", "statsBind", "127.0.0.1:80"],
    ["--stats-bind 80", "statsBind", "127.0.0.1:80"],
    ["--stats-bind [::1]:80", "statsBind", "[::1]:80"],
    ["--graphite carbon.lan", "graphite", "carbon.lan:2003"],
  ]) {
    assert.equal(formatDestination((await settingsOf(line))[name]), expected, line);
  }
});

test("probe targets that are given replace the default, and an upstream's own replace those", async (t) => {
  const list = tempFile(t, "list.ini", "address = 1\nprotocol = http\ntest url = https://a.test/x http://[::1]:81\n");
  const targetsOf = async (...args) =>
    (await configOf(["-s", "2", "-l", list, ...args])).upstreams.map((each) =>
      each.probeTargets.map(formatDestination),
    );
  const own = ["a.test:443", "[::1]:81"];
  assert.deepEqual(await targetsOf("--test-url", "http://b.test"), [["b.test:80"], own]);
  assert.deepEqual(await targetsOf("--test-dns", "2001:db8::53,c.test:54"), [["[2001:db8::53]:53", "c.test:54"], own]);
});

test("a bad value names its flag and what is expected", async () => {
  for (const line of [
    "--port 0",
    "--port 65536",
    "--port=,",
    "--probe -1",
    "--probe 1e3",
    "--probe 0.0001",
    "--max-wait 9999999",
    "--max-wait 0",
    "--keep-alive 40000",
    "--mark 4294967296",
    "--sniff 90-80",
    "--allow 10.0.0.0/33",
    "--host example.com",
    "--socks5 example.com",
    "--auth-file=",
    "--remote-dns=maybe",
    "--keep-address *.example.com",
    `--stats-bind /${"a".repeat(107)}`,
  ]) {
    assert.match(await refusal(() => settingsOf(line)), new RegExp(`^${line.split(/[ =]/)[0]}: .*; expected `));
  }
});

test("a password in an address is not repeated", async () => {
  for (const address of [
    "nina:hunter2@a.example:1",
    "socks5://nina:hunter2,x@a.example:1",
    "192.0.2.1:1:nina:x,hunter2",
  ]) {
    assert.doesNotMatch(await refusal(() => configOf(["-s", address])), /hunter2/);
  }
});

test("flags win over the environment, and that over the file", async (t) => {
  const file = tempFile(
    t,
    "t.ini",
    "port = 1, 2\nprobe = 1\nMax Wait = 1\ndrain: 1\nremote_dns = yes\nallow-direct = on",
  );
  const environment = { TURNOUT_CONFIG: file, TURNOUT_PROBE: "2", TURNOUT_MAX_WAIT: "2", TURNOUT_DRAIN: "" };
  const settings = await settingsOf("-i 3 -p 3 --no-remote-dns", { ...environment, TURNOUT_ALLOW_DIRECT: "0" });
  const { probeMs, maxWaitMs, drainMs, port, remoteDns, allowDirect } = settings;
  assert.deepEqual([probeMs, maxWaitMs, drainMs, port, remoteDns, allowDirect], [3000, 2000, 1000, [3], false, false]);
  assert.equal((await settingsOf("", environment)).remoteDns, true);
});

test("paths are relative to the settings file, and every load reads every file again", async (t) => {
  const folder = tempDir(t, {
    "etc/t.ini":
      "[Turnout]\nport = 1\nport = 2\npolicy = sub/rules\nauth-file = ../users\nscore-script = s.lua\nlist =",
    "etc/sub/rules": "default direct",
    "etc/s.lua": "function calc_score() return 1 end",
    users: "nina:old",
  });
  const load = () => configOf(["-c", join(folder, "etc/t.ini")]);
  const before = await load();
  assert.deepEqual([before.settings.port, before.rules.match({}).kind], [[1, 2], "direct"]);
  assert.ok(before.scoreScript);
  writeFileSync(join(folder, "etc/sub/rules"), "default reject");
  writeFileSync(join(folder, "users"), "nina:new");
  const after = await load();
  assert.deepEqual(
    [after.rules.match({}).kind, after.users.get("nina"), before.users.get("nina")],
    ["reject", "new", "old"],
  );
  writeFileSync(join(folder, "etc/s.lua"), "\nfunction (");
  assert.match(await refusal(load), /s\.lua:2/);
  writeFileSync(join(folder, "etc/t.ini"), "port = 3");
  assert.deepEqual((await load()).settings.port, [3]);
});

test("a mistake in the settings file names its line and fix", async (t) => {
  for (const [line, expected] of [
    ["auth-flie = users", /unknown setting "auth-flie"; did you mean auth-file\?/],
    ["drain = soon", /drain: "soon" is not valid; expected 0, or seconds/],
    ["probe = 2", /probe: set a second time/],
    ["config = other.ini", /cannot name another/],
    ["[tokyo]", /upstreams go in a file of their own/],
  ]) {
    const file = tempFile(t, "t.ini", `probe = 1\n${line}`);
    const message = await refusal(() => configOf(["-c", file]));
    assert.ok(message.startsWith(`${file}:2: `), message);
    assert.match(message, expected);
  }
});

test("a bad variable is named, and an unknown one warned of", async () => {
  assert.match(await refusal(() => configOf([], { TURNOUT_PORT: "http" })), /^TURNOUT_PORT: "http" is not valid/);
  assert.deepEqual((await configOf([], { TURNOUT_PORTS: "1", PORT: "x" })).warnings, [
    "TURNOUT_PORTS is not a setting; did you mean TURNOUT_PORT?",
  ]);
});

test("only changes that a reload cannot apply ask for a restart", async () => {
  const before = await settingsOf("-b ::1 -p 1 --stats-bind 80");
  assert.deepEqual(changesNeedingRestart(before, await settingsOf("-b 0::1 -p 1 --stats-bind 80 -i 1 --mark 1")), []);
  assert.deepEqual(changesNeedingRestart(before, await settingsOf("-p 1,2 --keep-alive 0 --congestion-local bbr")), [
    "--host",
    "--port",
    "--congestion-local",
    "--keep-alive",
    "--stats-bind",
  ]);
});

test("a list flag takes the words behind it, but not a command's", async () => {
  for (const [line, name] of [
    ["-s 1 2 3", ""],
    ["-s 1 2 3 check --no-bind", "check"],
    ["--no-bind check -s 1 2 3", "check"],
    ["-s 1 2 policy -s 3 get --dst-ip ::1", "policy get"],
  ]) {
    assert.equal(parseArguments(line.split(" ")).command.name, name);
    assert.deepEqual(
      (await settingsOf(line)).socks5.map(({ port }) => port),
      [1, 2, 3],
    );
  }
});

test("a wrong command line says what to write instead", async () => {
  for (const [line, expected] of [
    ["--sock5 1", /did you mean --socks5\?/],
    ["-x", /unknown option "-x"/],
    ["--list", /write --list FILE/],
    ["--list --remote-dns", /write --list FILE/],
    ["--no-remote-dns=1", /takes no value/],
    ["chek", /did you mean check\?/],
    ["check now", /unexpected argument "now"/],
    ["policy", /write policy get/],
    ["--no-bind", /only with "turnout check"/],
  ]) {
    assert.match(await refusal(() => parseArguments(line.split(" "))), expected);
  }
});

test("no two options share a flag or a letter", () => {
  const names = Object.values(OPTIONS).flatMap(({ flag, short }) => (short ? [flag, short] : [flag]));
  assert.equal(new Set([...names, "h", "V"]).size, names.length + 2);
});

test("any command line is read or refused on one line", () => {
  const flags = Object.values(OPTIONS).filter(({ valueName }) => valueName !== "FILE");
  const word = fc.oneof(
    fc.constantFrom(...flags.map(({ flag }) => `--${flag}`)),
    fc.constantFrom("check", "policy", "get", "--", "-", "", "1", "::1", "1-9", "--__proto__", "-ps", "a\nb"),
    fc.string({ unit: fc.constantFrom(..."01.:,/[]-x@ ") }),
  );
  return fc.assert(
    fc.asyncProperty(fc.array(word, { maxLength: 4 }), async (args) => {
      await configOf(args).catch((error) =>
        assert.ok(error instanceof SettingsError && !error.message.includes("\n"), error),
      );
    }),
    SEEDED,
  );
});
