import { type Layer, readTable } from "../../config/option.js";
import { Warnings } from "../../config/warnings.js";
import type { Command } from "../command.js";
import { MAN, SHELL } from "../commands.js";
import { bashScript } from "./bash.js";
import { fishScript } from "./fish.js";
import { manPage } from "./man.js";
import { zshScript } from "./zsh.js";

const SCRIPTS = { bash: bashScript, zsh: zshScript, fish: fishScript };

/** The output of `turnout man` or `turnout completion`. */
export function generated(command: Command, flags: Layer): string {
  if (command === MAN) return manPage();
  return SCRIPTS[readTable({ shell: SHELL }, [flags], new Warnings()).shell]();
}
