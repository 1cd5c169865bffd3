import assert from "node:assert/strict";
import { test } from "node:test";
import { parseArguments } from "../../dist/cli/arguments.js";
import { flagsOf } from "../../dist/cli/command.js";
import { COMMANDS, SERVE } from "../../dist/cli/commands.js";
import { helpText } from "../../dist/cli/manual/help.js";
import { readTable } from "../../dist/config/option.js";
import { OPTIONS } from "../../dist/config/options.js";
import { Warnings } from "../../dist/config/warnings.js";
import { local, needs, needsSandbox, needsTerminal, openTerminal, runTurnout, tempDir } from "../support/index.js";

const ALL = [SERVE, ...COMMANDS];

test("each command's help fits 80 columns, and has examples that are valid uses of it", () => {
  for (const command of ALL) {
    const help = helpText(command);
    assert.doesNotMatch(help, /.{81}/);
    const examples = [...help.matchAll(/^ {2}# .*\n {2}turnout([^|>\n]*)/gm)];
    assert.notEqual(examples.length, 0, `"turnout ${command.name}" has no example`);
    for (const [, line] of examples) {
      const parsed = parseArguments(line.match(/\S+/g) ?? []);
      assert.equal(parsed.command, command, line);
      for (const table of [OPTIONS, command.options]) readTable(table, [parsed.flags], new Warnings());
    }
  }
});

test("the manual page passes mandoc's lint, and shows each command and option", needs("mandoc"), async () => {
  const { stdout: input } = await runTurnout(["man"], { env: { SOURCE_DATE_EPOCH: "86400" } });
  assert.match(input, /^\.TH TURNOUT 1 1970-01-02 /);
  assert.equal(await local.must(["mandoc", "-T", "lint", "-W", "warning"], { input }), "");
  const page = (await local.must(["mandoc", "-T", "utf8"], { input })).replace(/.[\b]/g, "");
  for (const { name } of COMMANDS) assert.match(page, new RegExp(`^ +turnout ${name}\\b`, "m"));
  for (const { flag } of [...Object.values(OPTIONS), ...COMMANDS.flatMap(flagsOf)]) {
    assert.match(page, new RegExp(`^ +(-\\w, )?--${flag}( |$)`, "m"));
  }
  assert.match(page, /"max-wait\s+=\s+2"/);
});

test("completion names the shells that it knows", async () => {
  const { status, stderr } = await runTurnout(["completion", "csh"]);
  assert.deepEqual([status, stderr], [2, 'error: SHELL: "csh" is not valid; expected bash, zsh or fish\n']);
});

const SHELLS = {
  bash: [["bash", "--norc"], "source <(turnout completion bash); PS1='> '"],
  zsh: [["zsh", "-f"], "turnout completion zsh > ~/_turnout; fpath+=~; autoload compinit; compinit -u -D; PS1='> '"],
  fish: [
    ["fish", "--no-config"],
    "turnout completion fish | source; set fish_autosuggestion_enabled 0; function fish_prompt; echo '> '; end",
  ],
};

/** What is typed before Tab, and what that adds. */
const COMPLETIONS = [
  ["expl", "ain"],
  ["--port 2080 pol", "icy"],
  ["policy g", "et"],
  ["policy get --dst-d", "omain"],
  ["--strat", "egy"],
  ["--strategy sp", "read"],
  ["--strategy=or", "dered"],
  ["--verbosity tr", "ace"],
  ["--no-ipv", "6-enabled"],
  ["check --no-b", "ind"],
  ["--tun demo check --no-b", "ind"],
  ["explain --network u", "dp"],
  ["-l up", "stream\\ list.ini"],
  ["--config=up", "stream\\ list.ini"],
  ["--state-dir st", "ate/"],
  ["--bypass-user roo", "t"],
  ["completion z", "sh"],
  ["run -- unshar", "e"],
  ["run -- cat up", "stream\\ list.ini"],
  ["demo --strat", ""],
  ["--port upst", ""],
];

for (const [shell, [command, setup]] of Object.entries(SHELLS)) {
  test(`Tab completes in ${shell}`, { ...needs(shell), ...needsTerminal, ...needsSandbox }, async (t) => {
    const cwd = tempDir(t, { "upstream list.ini": "", "state/file": "", "stale.txt": "" });
    const terminal = await openTerminal(t, command, { cwd });
    await terminal.enter(setup);
    await terminal.shows(/^>$/m);
    for (const [index, [typed, added]] of COMPLETIONS.entries()) {
      await terminal.type(`\x15turnout ${typed}\t@${index}@`);
      const [, line] = /^> turnout (.*?) ?@\d+@/m.exec(await terminal.shows(new RegExp(`@${index}@`)));
      assert.equal(line, typed + added);
    }
  });
}
