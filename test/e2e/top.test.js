import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import {
  defer,
  echo,
  eventually,
  needs,
  needsSandbox,
  needsTerminal,
  openTerminal,
  socksConnect,
  startSocksUpstream,
  startTurnout,
  tempFile,
} from "../support/index.js";

const NEEDS = { ...needsTerminal, ...needsSandbox };

/** A gateway with upstreams of these tags, and a shell beside it. */
async function stage(t, tags, { shell = ["bash", "--norc"], more = [], ...size } = {}) {
  const upstream = await startSocksUpstream(t, { serve: echo });
  const list = tempFile(
    t,
    "list",
    tags.map((tag, index) => upstream.section(index, `tag = ${tag}`, "capabilities = near")).join(""),
  );
  const args = ["--list", list, "--probe", 0, "--max-wait", 20, "--strategy", "ordered", "--state-dir", "none"];
  const [turnout, terminal] = await Promise.all([startTurnout(t, [...args, ...more]), openTerminal(t, shell, size)]);
  return { turnout, terminal, restart: () => startTurnout(t, args, { port: turnout.port }) };
}

async function assertRestored(terminal, mark) {
  await eventually(async () => (await terminal.ask("alternate_on")) === "0");
  await terminal.enter(`echo "${mark}=$?"`);
  const screen = await terminal.shows(new RegExp(`${mark}=\\d+`));
  assert.deepEqual([await terminal.ask("cursor_flag"), await terminal.ask("wrap_flag")], ["1", "1"]);
  return Number(new RegExp(`${mark}=(\\d+)`).exec(screen)[1]);
}

test("top shows traffic, and sorts, searches, scrolls and follows the window", NEEDS, async (t) => {
  const tags = ["zurich", ...Array.from({ length: 40 }, (_, index) => `exit${index}`)];
  const { turnout, terminal } = await stage(t, tags, { columns: 130, rows: 24 });
  const heavy = await socksConnect(t, turnout, { host: "heavy.test", port: 80 });
  await socksConnect(t, turnout, { host: "light.test", port: 80 });
  const sending = setInterval(() => heavy.write(Buffer.alloc(2000)), 20);
  defer(t, () => clearInterval(sending));
  await terminal.enter("turnout top");
  await terminal.shows(/^zurich +good .* \d+ [kM]?bps.*RULE.*heavy.test:80 +zurich.*light.test/ms);
  await terminal.type("s");
  await terminal.shows(/by newest: 2.*light.test.*heavy.test/s);
  await terminal.enter("/quiz\x7f\x7f\x7f\x7fHEAVY");
  assert.doesNotMatch(await terminal.shows(/matching "HEAVY" by newest: 1\n.*\n.*heavy.test/), /light/);
  await terminal.press("Escape");
  await terminal.shows(/Connections by newest: 2/);
  await terminal.press("u", "u", "Tab", "NPage", "NPage", "NPage");
  assert.doesNotMatch(await terminal.shows(/by name: \d+-41 of 41.*^exit39 .*^zurich /ms), /Connections/);

  await terminal.press("Tab");
  await terminal.tmux("resize-window", "-x", 60, "-y", 10);
  await terminal.shows(/^ *ID +CLIENT +DESTINATION +UPSTREAM +DOWN$.*\nq quit.*…\n$/ms);
  await terminal.tmux("resize-window", "-x", 3, "-y", 2);
  await terminal.shows(/^Tu…\nq …\n$/);
  await terminal.tmux("resize-window", "-x", 130, "-y", 24);
  await terminal.shows(/RULE/);
  await terminal.type("q");
  assert.equal(await assertRestored(terminal, "quit"), 0);
});

test("top outlives the gateway, and does not turn to another", NEEDS, async (t) => {
  const { turnout, terminal, restart } = await stage(t, ["only"]);
  await terminal.enter("turnout top");
  await terminal.shows(new RegExp(`process ${turnout.pid},`));
  await startTurnout(t, ["--allow-direct"]);
  await turnout.kill();
  await terminal.shows(/Waiting for the gateway\nno gateway is running on/);
  const { pid } = await restart();
  await terminal.shows(new RegExp(`process ${pid},.*^only `, "ms"));
});

test("the terminal is given back on Ctrl-Z, Ctrl-C and a signal", NEEDS, async (t) => {
  const { terminal } = await stage(t, ["only"]);
  await terminal.enter("turnout top");
  await terminal.shows(/^only /m);
  await terminal.press("C-z");
  assert.equal(await assertRestored(terminal, "suspended"), 148);
  await terminal.enter("fg");
  await terminal.shows(/^only /m);
  await terminal.press("C-c");
  assert.equal(await assertRestored(terminal, "interrupted"), 0);

  await terminal.enter("turnout top");
  await terminal.shows(/^only /m);
  const shell = await terminal.ask("pane_pid");
  process.kill(Number(readFileSync(`/proc/${shell}/task/${shell}/children`, "utf8")), "SIGTERM");
  assert.equal(await assertRestored(terminal, "terminated"), 143);
});

test("wide tags line up, and a hostile name stays text", NEEDS, async (t) => {
  const rules = tempFile(t, "x\x1b]2;owned\x07\u202e", "dst port 80 require near");
  const { turnout, terminal } = await stage(t, ["東京ノード", "plain"], { columns: 150, more: ["--policy", rules] });
  await socksConnect(t, turnout, { host: "site.test", port: 80 });
  const title = await terminal.ask("pane_title");
  for (const [line, last] of [
    ["turnout status; turnout connections", ""],
    ["turnout top", ".*q quit"],
  ]) {
    await terminal.enter(line);
    const screen = await terminal.shows(new RegExp(String.raw`x\\u001b\]2;owned\\u0007\\u202e:1${last}`, "s"));
    const column = (start) => new RegExp(`^${start} +(?=good)`, "m").exec(screen)[0].length;
    assert.equal(column("東京ノード") + 5, column("plain"));
  }
  assert.equal(await terminal.ask("pane_title"), title);
});

for (const [shell, flag, setup] of [
  ["bash", "--norc", "source <(turnout completion bash)"],
  ["zsh", "-f", "autoload compinit; compinit -u -D; source <(turnout completion zsh)"],
  ["fish", "--no-config", "turnout completion fish | source"],
]) {
  test(`${shell} completes the gateway's tags, and does not run them`, { ...NEEDS, ...needs(shell) }, async (t) => {
    const { terminal } = await stage(t, ["plain", "my $(echo ran) `exit`"], { shell: [shell, flag] });
    await terminal.enter(`${setup}; echo is' 'ready`);
    await terminal.shows(/is ready/);
    await terminal.enter("turnout drain my\t");
    await terminal.shows(/^my \$\(echo ran\) `exit` is drained/m);
  });
}

test("on a terminal, token shows the link too", NEEDS, async (t) => {
  await startTurnout(t, ["--allow-direct", "--state-dir", "none", "--stats-bind", "127.0.0.1:8080"]);
  const terminal = await openTerminal(t, ["bash", "--norc"]);
  await terminal.enter("turnout token");
  await terminal.shows(/^Token +(\S+)\nDashboard +http:\/\/127.0.0.1:8080\/#token=\1$/m);
});
