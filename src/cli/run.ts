import { lstatSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { type Config, loadConfig, requireWayOut, verifyUpstreams } from "../config/config.js";
import type { Given, Layer } from "../config/option.js";
import { OPTIONS } from "../config/options.js";
import { SettingsError } from "../config/settings-error.js";
import { setupOptions } from "../config/setup-options.js";
import { quote } from "../config/wording.js";
import { carryDuring } from "../gateway/run.js";
import { endLike, StartFailure, type Status, startCommand } from "../net/command.js";
import { messageOf } from "../net/failure.js";
import type { Namespace } from "../net/namespace.js";
import { log } from "../observe/log.js";
import { withoutResolverDaemons } from "../system/capture/resolvers.js";
import { CaptureSpace, USER_NAMESPACE_FIX } from "../system/capture/space.js";
import { Logging } from "./logging.js";
import { report } from "./report.js";

/** So that a gateway's settings serve here too, and the host stays as it is. */
const IGNORED = [
  OPTIONS.port,
  OPTIONS.listen,
  OPTIONS.tun,
  OPTIONS.tunFd,
  OPTIONS.closeFdOnDrop,
  ...Object.values(setupOptions),
];
/** What is left open by then, such as a name lookup, must not hold up the shell. */
const LAST_WORDS_MS = 1000;

const implied = (text: string): Given[] => [{ text, place: 'the default of "turnout run"', directory: "." }];

/** `words` are the last of this process's arguments. */
export async function run(words: readonly string[], pidFile: string | undefined, flags: Layer): Promise<void> {
  if (words.length === 0) {
    throw new SettingsError("the command is incomplete; write turnout run [OPTIONS] -- COMMAND", { usage: true });
  }
  const config = await load(flags);
  const logging = new Logging();
  await logging.during(async () => {
    await logging.start(config.settings);
    log.setLevel(config.settings.logLevel);
    for (const warning of config.warnings) log.warn(warning);
    const space = await prepareSpace(config);
    endLike(await carryDuring(config, space, (namespace) => runIn(namespace, words, pidFile)));
  });
  setTimeout(() => process.exit(), LAST_WORDS_MS).unref();
}

async function load(flags: Layer): Promise<Config> {
  const { statsBind, stateDir, logFile, dns, logLevel } = OPTIONS;
  const chosen = new Map<string, readonly Given[]>([
    // Runs would share these with each other and with a gateway, so only a flag gives them.
    [statsBind.flag, []],
    [logFile.flag, []],
    [stateDir.flag, implied("none")],
    ...flags,
    ...IGNORED.map(({ flag }) => [flag, []] as const),
  ]);
  const defaults = new Map([
    [dns.flag, implied("virtual")],
    [logLevel.flag, implied("warn")],
  ]);
  const config = await loadConfig(chosen, process.env, defaults);
  requireWayOut(config);
  await verifyUpstreams(config);
  return config;
}

async function prepareSpace({ settings }: Config): Promise<CaptureSpace> {
  try {
    const space = await CaptureSpace.create();
    space.takePrograms({ ipv6: settings.ipv6Enabled });
    return space;
  } catch (error) {
    throw new SettingsError(messageOf(error));
  }
}

async function runIn(namespace: Namespace, words: readonly string[], pidFile: string | undefined): Promise<Status> {
  // Tried first, since it is too late to refuse once the command runs.
  if (pidFile !== undefined) writePid(pidFile, "");
  try {
    const { pid, ended } = startCommand(namespace, {
      words: rawStrings("cmdline").slice(-words.length),
      // The settings can hold passwords.
      environment: rawStrings("environ").filter((entry) => !entry.toString().startsWith("TURNOUT_")),
      ...withoutResolverDaemons(),
    });
    if (pidFile !== undefined) writePid(pidFile, `${pid}\n`);
    return await ended;
  } catch (error) {
    if (!(error instanceof StartFailure)) throw error;
    return explain(error, words[0] ?? "");
  } finally {
    if (pidFile !== undefined) removePid(pidFile);
  }
}

/** As this process got them. Node's own copies have lost whatever is not UTF-8. */
function rawStrings(file: "cmdline" | "environ"): Buffer[] {
  const strings = readFileSync(`/proc/self/${file}`, "latin1").split("\0").slice(0, -1);
  return strings.map((string) => Buffer.from(string, "latin1"));
}

function writePid(path: string, text: string): void {
  try {
    writeFileSync(path, text);
  } catch (error) {
    throw new SettingsError(`--unshare-pidfile: cannot write it (${messageOf(error)}); choose another path`);
  }
}

/** It can be a device such as /dev/null, or lie in another user's folder. The command's status matters more. */
function removePid(path: string): void {
  try {
    if (!lstatSync(path).isFile()) return;
    writeFileSync(path, "");
    rmSync(path);
  } catch (error) {
    log.debug(`--unshare-pidfile: cannot remove it (${messageOf(error)})`);
  }
}

/** With a shell's statuses. */
function explain({ step, code, message }: StartFailure, name: string): Status {
  if (step === "fork") throw new SettingsError(`cannot start the command: ${message}; check the limit on processes`);
  if (step !== "execute") {
    const what = { enter: "enter its namespace", hide: "hide the host's resolvers", disarm: "drop its privileges" };
    throw new SettingsError(`the command cannot ${what[step]}: ${message}; ${USER_NAMESPACE_FIX}`);
  }
  report("error", `cannot run ${quote(name)}: ${message}; check the first word after "--"`);
  return code === "ENOENT" ? 127 : 126;
}
