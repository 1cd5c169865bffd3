import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { test } from "node:test";
import { OPTIONS } from "../../dist/config/options.js";
import { projectPath, runTurnout, tempDir } from "../support/index.js";

const run = async (line, options) => {
  const { status, stdout, stderr } = await runTurnout(line.match(/\S+/g) ?? [], options);
  return { status, stdout, stderr };
};

test("--help lists every option within 80 columns, and a command has its own", async () => {
  const { status, stdout } = await run("--help");
  assert.equal(status, 0);
  for (const { flag } of Object.values(OPTIONS)) assert.match(stdout, new RegExp(`^  (-\\w,|   ) --${flag} `, "m"));
  assert.doesNotMatch(stdout, /.{81}/);
  assert.match((await run("policy get -h")).stdout, /--dst-domain NAME/);
  assert.match((await run("help check")).stdout, /--no-bind/);
});

test("-V prints the package's version", async () => {
  const { version } = JSON.parse(readFileSync(projectPath("package.json")));
  assert.deepEqual(await run("-V"), { status: 0, stdout: `turnout ${version}\n`, stderr: "" });
});

test("policy get prints what the rules page shows", async () => {
  const [, line, stdout] = /^\$ turnout (.*)\n([^`]*)/m.exec(readFileSync(projectPath("docs/rules.md"), "utf8"));
  assert.deepEqual(await run(line, { cwd: projectPath() }), { status: 0, stdout, stderr: "" });
});

test("policy get takes flags on either side, in moproxy's form, and needs no upstream", async (t) => {
  const cwd = tempDir(t, {
    rules: "dst domain example.com reject!!\nlisten port 1 direct\ndst ip 10.0.0.0/8 require a",
  });
  const output = async (line) => (await run(line, { cwd })).stdout;
  assert.equal(await output("-s 9 10 policy get"), "Policy: REQUIRE NOTHING\nAllowed: 10, 9\n");
  assert.equal(await output("policy get --policy rules --dst-domain WWW.Example.com."), "Policy: REJECT!!\n");
  assert.equal(await output("--policy rules policy get --listen-port 1"), "Policy: DIRECT\n");
  assert.equal(await output("--policy rules -s 9 policy get --dst-ip 10.0.0.1"), "Policy: REQUIRE a\nAllowed: \n");
});

test("policy get has a flag for each filter", async (t) => {
  const cwd = tempDir(t, { rules: "src ip fd00::/8 and user nina and dst port 20-21 reject" });
  const output = async (line) => (await run(`--policy rules policy get ${line}`, { cwd })).stdout;
  assert.equal(await output("--src-ip fd00::1 --user nina --dst-port 21"), "Policy: REJECT\n");
  assert.equal(await output("--src-ip fd00::1 --user nina"), "Policy: REQUIRE NOTHING\nAllowed: \n");
});

test("check prints warnings and still passes", async (t) => {
  const cwd = tempDir(t, { rules: "dst domain example.com require fast" });
  const { status, stdout, stderr } = await run("check --policy rules", { cwd, env: { TURNOUT_SOCKS5: "9" } });
  assert.deepEqual([status, stdout], [0, "Configuration checked: 1 upstream, 1 rule, 2 warnings\n"]);
  assert.match(stderr, /^warning: rules:1: .*--sniff.*\nwarning: rules:1: no upstream meets REQUIRE fast.*\n$/);
});

test("check finds a port in use unless told not to bind, and never calls an upstream", async (t) => {
  let calls = 0;
  const server = createServer((socket) => {
    calls++;
    socket.destroy();
  }).listen(0, "127.0.0.1");
  t.after(() => server.close());
  await once(server, "listening");
  const { port } = server.address();
  const line = `-b 127.0.0.1 -s ${port} --test-dns 127.0.0.1:9 check`;
  const taken = await run(`${line} -p ${port}`);
  assert.equal(taken.status, 1);
  assert.match(taken.stderr, new RegExp(`^error: cannot listen on 127.0.0.1:${port}: .*\n$`));
  assert.equal((await run(`${line} -p ${port} --no-bind`)).status, 0);
  assert.equal((await run(`${line} -b 127.0.0.2 -p ${port}`)).status, 0);
  assert.equal(calls, 0);
});

test("a mistake is one line, with status 2 on the command line and 1 elsewhere", async (t) => {
  const cwd = tempDir(t, { list: "[a]\nprotocol = \x1b[2J" });
  for (const [line, status, expected] of [
    ["", 2, /no port to listen on.*--port/],
    ["--probe soon", 2, /--probe: "soon" is not valid/],
    ["policy get --dst-ip example.com", 2, /--dst-ip: /],
    ["demo --port 1", 2, /takes no settings/],
    ["-p 2080", 1, /no upstreams.*--allow-direct/],
    ["-p 2080 -l absent", 1, /absent: cannot read the upstream list/],
    ["check -l list", 1, /list:2: protocol: "\\u001b\[2J" is not valid/],
  ]) {
    const result = await run(line, { cwd });
    assert.deepEqual([result.status, result.stdout], [status, ""], line);
    assert.match(result.stderr, /^error: .*\n$/);
    assert.match(result.stderr, expected);
  }
});
