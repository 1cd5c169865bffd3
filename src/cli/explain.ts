import type { Config } from "../config/config.js";
import { listenPorts } from "../config/listeners.js";
import type { Layer } from "../config/option.js";
import { QUESTION, type Question } from "../config/question.js";
import { loadSettings } from "../config/settings.js";
import { SettingsError } from "../config/settings-error.js";
import { Warnings } from "../config/warnings.js";
import type { Explanation } from "../dashboard/explanation.js";
import { explanationLines } from "./explain-text.js";
import { findGateway, type Running } from "./find-gateway.js";
import { print, report } from "./report.js";

interface Wishes extends Question {
  readonly offline: boolean;
  readonly json: boolean;
}

export async function explain(load: () => Promise<Config>, wishes: Wishes, flags: Layer): Promise<void> {
  // Only the settings, since the files that they name may be half edited or closed to this user.
  const settings = await loadSettings(flags, process.env, new Warnings());
  const running = wishes.offline ? undefined : await findGateway(settings);
  const explanation = running
    ? await ask(running, flags, listenPorts(settings)[0])
    : await fromFiles(await load(), wishes);
  const gateway = running ? { pid: running.pid, uid: running.client.owner, port: running.ports[0] } : null;
  const where = gateway?.port === undefined ? "" : ` on port ${gateway.port}`;
  const origin = gateway
    ? `the gateway${where} (process ${gateway.pid}, user ${gateway.uid}); --offline reads the files`
    : "the files, which say nothing of health or speed";
  const lines = wishes.json ? [JSON.stringify({ ...explanation, gateway })] : explanationLines(explanation, origin);
  print(lines);
}

async function ask({ client, version }: Running, flags: Layer, port: number | undefined): Promise<Explanation> {
  const query = new URLSearchParams();
  // Of several values the last counts, so --listen-port overrides this.
  if (port !== undefined) query.append(QUESTION.listenPort.flag, String(port));
  for (const { flag } of Object.values(QUESTION))
    for (const { text } of flags.get(flag) ?? []) query.append(flag, text);
  const explanation = await client.get<Explanation>(`/api/v1/explain?${query}`);
  if (explanation?.v === 1) return explanation;
  throw new SettingsError(`cannot read the answer of the gateway, which is version ${version}; restart it`);
}

async function fromFiles(config: Config, wishes: Wishes): Promise<Explanation> {
  const { policy, routeScript, allowDirect } = config.settings;
  if (config.upstreams.length === 0 && policy === undefined && routeScript === undefined && !allowDirect) {
    const cause = wishes.offline ? "there are no" : "found no running gateway, and there are no";
    throw new SettingsError(`${cause} settings to explain; give --config, or the flags that the gateway starts with`);
  }
  for (const warning of config.warnings) report("warning", warning);
  return (await import("../gateway/explain.js")).explainFromFiles(config, wishes);
}
