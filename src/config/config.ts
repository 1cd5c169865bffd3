import type { ListenerSpec } from "../intake/listener.js";
import { messageOf } from "../net/failure.js";
import type { RouteScript } from "../policy/lua/route-script.js";
import type { ScoreScript } from "../policy/lua/score-script.js";
import { Rules } from "../policy/rules.js";
import type { UpstreamSpec } from "../upstream/protocol.js";
import { advice } from "./advice.js";
import { parseAuthFile } from "./auth-file.js";
import { checkDecoy } from "./decoy.js";
import { loadListeners } from "./listeners.js";
import type { Layer } from "./option.js";
import type { Settings } from "./options.js";
import { parseRuleFile } from "./rule-file.js";
import { type Environment, loadSettings } from "./settings.js";
import { SettingsError } from "./settings-error.js";
import { readTextFile } from "./text-file.js";
import { loadUpstreams } from "./upstreams.js";
import { Warnings } from "./warnings.js";
import { quote } from "./wording.js";

const MOST_RULES_MIB = 128;

/** Everything that the user has said, checked. A reload makes a new one. */
export interface Config {
  readonly settings: Settings;
  /** Those of `--port`, then those of `--listen`. */
  readonly listeners: readonly ListenerSpec[];
  /** Each has a tag of its own. */
  readonly upstreams: readonly UpstreamSpec[];
  readonly rules: Rules;
  readonly scoreScript: ScoreScript | undefined;
  readonly routeScript: RouteScript | undefined;
  /** Passwords by user name, when clients must log in. */
  readonly users: ReadonlyMap<string, string> | undefined;
  /** From `--token-file`. */
  readonly token: string | undefined;
  readonly warnings: readonly string[];
}

/** Reads every file afresh and opens no socket. Rejects with a `SettingsError`. */
export async function loadConfig(flags: Layer, environment: Environment, defaults?: Layer): Promise<Config> {
  const warnings = new Warnings();
  const settings = await loadSettings(flags, environment, warnings, defaults);
  const upstreams = Object.freeze(await loadUpstreams(settings, warnings));
  const listeners = Object.freeze(await loadListeners(settings, upstreams, warnings));
  await checkDecoy(settings, [...listeners, ...upstreams]);
  const users = await loadUsers(settings.authFile, warnings);
  const token = await loadToken(settings.tokenFile);
  const scoreScript = await loadScoreScript(settings.scoreScript);
  const routeScript = await loadRouteScript(settings.routeScript);
  const rules = await loadRules(settings.policy, warnings);
  if (rules.lists.length > 0) await (await import("./lists.js")).loadLists({ settings, rules, upstreams }, warnings);
  const advised = new Warnings();
  for (const message of advice({ settings, listeners, upstreams, rules, users })) advised.add(message);
  const all = Object.freeze([...warnings.list(), ...advised.list()]);
  const parts = { settings, listeners, upstreams, rules, scoreScript, routeScript, users, token };
  return Object.freeze({ ...parts, warnings: all });
}

/** Refuses a configuration that could carry nothing, such as one whose list was caught half written. */
export function requireWayOut({ settings, upstreams }: Config): void {
  if (upstreams.length > 0 || settings.allowDirect) return;
  throw new SettingsError(
    settings.list === undefined
      ? "there are no upstreams; give --upstream, --socks5, --http or --list, or --allow-direct to run without any"
      : `${settings.list}: there are no upstreams; add a section, or give --allow-direct to run without any`,
  );
}

/** Refuses listeners that need what this host lacks. */
export async function verifyListeners({ listeners }: Config): Promise<void> {
  for (const { name, scheme, own } of listeners) {
    await scheme.verify?.(own).catch((error: unknown) => {
      throw new SettingsError(`cannot listen on ${name}: ${messageOf(error)}`);
    });
  }
}

/** The same for upstreams. */
export async function verifyUpstreams({ upstreams }: Config): Promise<void> {
  for (const { tag, verify } of upstreams) {
    await verify?.().catch((error: unknown) => {
      throw new SettingsError(`upstream ${quote(tag)}: ${messageOf(error)}`);
    });
  }
}

async function loadUsers(path: string | undefined, warnings: Warnings): Promise<Config["users"]> {
  return path === undefined ? undefined : parseAuthFile(await readTextFile(path, "the users"), path, warnings);
}

async function loadToken(path: string | undefined): Promise<string | undefined> {
  if (path === undefined) return undefined;
  return (await import("./token-file.js")).parseTokenFile(await readTextFile(path, "the token"), path);
}

async function loadRules(path: string | undefined, warnings: Warnings): Promise<Rules> {
  if (path === undefined) return new Rules();
  return parseRuleFile(await readTextFile(path, "the rules", { mostMiB: MOST_RULES_MIB }), path, warnings);
}

async function loadScoreScript(path: string | undefined): Promise<ScoreScript | undefined> {
  if (path === undefined) return undefined;
  return loadScript(path, "the score script", (await import("../policy/lua/score-script.js")).compileScoreScript);
}

async function loadRouteScript(path: string | undefined): Promise<RouteScript | undefined> {
  if (path === undefined) return undefined;
  return loadScript(path, "the route script", (await import("../policy/lua/route-script.js")).compileRouteScript);
}

async function loadScript<T>(path: string, role: string, compile: (source: string, path: string) => T): Promise<T> {
  const { blankComments } = await import("../policy/lua/comments.js");
  const source = await readTextFile(path, role, { blank: blankComments });
  try {
    return compile(source, path);
  } catch (error) {
    throw new SettingsError(messageOf(error));
  }
}
