import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { COMMANDS } from "../../dist/cli/commands.js";
import { OPTIONS } from "../../dist/config/options.js";
import { formatAction } from "../../dist/policy/action.js";
import { PROTOCOLS } from "../../dist/upstream/protocols.js";
import { projectPath, tempDir, tempFile } from "../support/files.js";
import { configOf } from "../support/settings.js";

const read = (path) => readFileSync(projectPath(path), "utf8");

test("the settings page has each option with its default, and no other", () => {
  const rows = [...read("docs/settings.md").matchAll(/^\| (?:`-(\w)`, )?`--([\w-]+) ?([^`]*)` \| (?:`(.*?)` )?\|/gm)];
  assert.deepEqual(
    rows.map((row) => row.slice(1)),
    Object.values(OPTIONS).map(({ short, flag, kind, valueName, default: fallback }) =>
      kind === "switch"
        ? [short, flag, "", undefined]
        : [short, flag, valueName + (kind === "list" ? ",..." : ""), fallback],
    ),
  );
});

test("the settings page has each command, protocol and key, and what needs a restart", () => {
  const page = read("docs/settings.md");
  const keys = PROTOCOLS.flatMap(({ names, keys }) => [...names, ...Object.keys(keys)]);
  for (const word of [...COMMANDS.map(({ name }) => `turnout ${name}`), ...keys]) {
    assert.ok(page.includes(`\`${word}\``), word);
  }
  const restarting = Object.values(OPTIONS).filter(({ needsRestart }) => needsRestart);
  assert.deepEqual(
    /## Reloading[^#]*/.exec(page)[0].match(/--[\w-]+/g),
    restarting.map(({ flag }) => `--${flag}`),
  );
});

test("the rules page's worked example is right", async (t) => {
  const [, text, table] = /```\n(default[^`]*)```\n\n(.*?)\n\n/s.exec(read("docs/rules.md"));
  const { rules } = await configOf(["--policy", tempFile(t, "rules", text)]);
  const rows = [...table.matchAll(/^\| `(.*)` \| `(.*)` \|$/gm)];
  assert.equal(rows.length, 4);
  for (const [, name, result] of rows) assert.equal(formatAction(rules.match({ name })), result);
});

test("every example on the upstreams page loads without a warning, and each protocol has one", async (t) => {
  const page = read("docs/upstreams.md");
  const folder = tempDir(t, { "wg0.conf": read("conf/wg0.conf") });
  const lists = [...page.matchAll(/^```ini\n([^`]*)```/gm)].map(([, text], index) => {
    writeFileSync(`${folder}/${index}.ini`, text);
    return ["--list", `${folder}/${index}.ini`];
  });
  const commands = [...page.matchAll(/^turnout (.*)/gm)].map(([, line]) => line.replaceAll("'", "").split(" "));
  const configs = await Promise.all([...lists, ...commands].map((args) => configOf(args)));
  for (const { warnings } of configs) assert.deepEqual(warnings, []);
  const shown = configs.flatMap(({ upstreams }) => upstreams.map(({ protocol }) => protocol));
  // The daze modes never load without a warning.
  const labels = PROTOCOLS.map(({ label }) => label).filter((label) => !label.startsWith("daze-"));
  assert.deepEqual(new Set(shown), new Set(labels));
  const facts = ({ upstreams: [{ tag, address, credentials, scoreBase }] }) => [tag, address, credentials, scoreBase];
  assert.deepEqual(facts(configs[lists.length]), facts(configs[0]));
});

test("the example files load without a warning, and do what their comments say", async () => {
  const { upstreams, rules, warnings } = await configOf(["--config", projectPath("conf/turnout.ini")]);
  assert.deepEqual(warnings, []);
  assert.deepEqual(
    upstreams.map(({ tag }) => tag),
    ["tunnel", "frankfurt", "office", "mobile"],
  );
  assert.match(upstreams[1].credentials, /"change#me"/);
  assert.equal(formatAction(rules.match({ listenPort: 2081, name: "intranet.example.com" })), "REQUIRE! office");
});

test("the example's commented-out keys load, and those that are not examples are the defaults", async (t) => {
  const example = read("conf/turnout.ini");
  const folder = tempDir(t, {
    "all.ini": example.replace(/^;/gm, ""),
    "plain.ini": example,
    "proxy.ini": read("conf/proxy.ini"),
    "policy.rules": read("conf/policy.rules"),
    "users.txt": "nina:secret",
    "route.lua": read("lua/night.lua"),
  });
  const [all, plain] = await Promise.all(["all", "plain"].map((name) => configOf(["-c", `${folder}/${name}.ini`])));
  assert.deepEqual(all.warnings, []);
  const differs = (name) => JSON.stringify(all.settings[name]) !== JSON.stringify(plain.settings[name]);
  assert.deepEqual(Object.keys(OPTIONS).filter(differs), [
    "listen",
    "socks5",
    "mark",
    "testUrl",
    "routeScript",
    "allow",
    "authFile",
    "accessLog",
    "config",
  ]);
});
