// A real terminal, to type into and read from.
import { chmodSync } from "node:fs";
import { join } from "node:path";
import { projectPath, tempDir } from "./files.js";
import { local } from "./host.js";
import { needs } from "./needs.js";
import { defer } from "./owner.js";
import { eventually } from "./wait.js";

export const needsTerminal = needs("tmux");

/** Runs `command` in a tmux of its own, with this clone's `turnout` on the path. */
export async function openTerminal(owner, command, { columns = 100, rows = 30, cwd, env } = {}) {
  const home = tempDir(owner, {
    turnout: `#!/bin/sh\nexec '${process.execPath}' '${projectPath("bin/turnout.js")}' "$@"\n`,
  });
  chmodSync(join(home, "turnout"), 0o755);
  const path = `${home}:${process.env.PATH}`;
  const options = { env: { HOME: home, PATH: path, LC_ALL: "C.UTF-8", TMUX: undefined, NO_COLOR: undefined, ...env } };
  const tmux = (...args) =>
    local.must(["tmux", "-S", join(home, "socket"), "-f", "/dev/null", ...args.map(String)], options);
  await tmux("new-session", "-d", "-x", columns, "-y", rows, "-c", cwd ?? home, "env", ...command);
  const terminal = {
    tmux,
    type: (text) => tmux("send-keys", "-l", "--", text),
    press: (...keys) => tmux("send-keys", ...keys),
    enter: (line) => terminal.type(`${line}\r`),
    screen: (...flags) => tmux("capture-pane", "-p", ...flags),
    /** One of tmux's formats, such as `alternate_on`. */
    ask: async (name) => (await tmux("display-message", "-p", `#{${name}}`)).trim(),
    /** Waits for the screen to match a pattern or satisfy a function, and returns it. */
    async shows(wanted) {
      let screen;
      const check = async () => {
        screen = await terminal.screen();
        return wanted instanceof RegExp ? wanted.test(screen) : wanted(screen);
      };
      await eventually(check, () => `${wanted} on the screen:\n${screen}`);
      return screen;
    },
  };
  await tmux("set-option", "remain-on-exit", "on");
  defer(owner, async () => {
    // A shell that is only hung up on writes its history, while its home is being removed.
    if ((await terminal.ask("pane_dead")) === "0") process.kill(Number(await terminal.ask("pane_pid")), "SIGKILL");
    await eventually(async () => (await terminal.ask("pane_dead")) === "1");
    await tmux("kill-server");
  });
  return terminal;
}
