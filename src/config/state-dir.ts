import { isAbsolute, join } from "node:path";
import type { Environment } from "./settings.js";
import { file, type Value } from "./values.js";

/** `false` keeps nothing. */
export const stateDir: Value<string | false> = {
  name: "FOLDER",
  expected: "the path of a folder, or none",
  offer: "folder",
  parse: (text, context) => (text === "none" ? false : file.parse(text, context)),
};

/** Where state is kept, if anywhere. Whoever writes there creates the folder. */
export function stateFolder(given: string | false | undefined, env: Environment = process.env): string | undefined {
  if (given !== undefined) return given || undefined;
  const { STATE_DIRECTORY, XDG_STATE_HOME, HOME } = env;
  if (STATE_DIRECTORY) return STATE_DIRECTORY.split(":")[0];
  if (process.geteuid?.() === 0) return "/var/lib/turnout";
  if (XDG_STATE_HOME && isAbsolute(XDG_STATE_HOME)) return join(XDG_STATE_HOME, "turnout");
  return HOME ? join(HOME, ".local/state/turnout") : "/var/lib/turnout";
}
