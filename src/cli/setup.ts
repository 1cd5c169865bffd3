import { loadConfig } from "../config/config.js";
import type { Layer } from "../config/option.js";
import { OPTIONS } from "../config/options.js";
import { SettingsError } from "../config/settings-error.js";
import { requireLock } from "../gateway/setup.js";
import { asSettingsError, planFor, setupAdvice } from "../gateway/setup-plan.js";
import { requireMeans, take, tryOut } from "../system/setup/apply.js";
import { asScript, installation, removal } from "../system/setup/steps.js";
import { report } from "./report.js";

export async function setup({ print, remove }: { print: boolean; remove: boolean }, flags: Layer): Promise<void> {
  if (remove) return print ? show(asScript(removal())) : removeRules();
  const implied = { text: "true", place: "setup", directory: "." };
  const config = await loadConfig(new Map([...flags, [OPTIONS.setup.flag, [implied]]]), process.env);
  if (!print && !config.settings.killSwitch) {
    const fix = 'add --print, --remove or --kill-switch, or run the gateway as "turnout --setup"';
    throw new SettingsError(`the command is incomplete; ${fix}`, { usage: true });
  }
  for (const warning of [...config.warnings, ...setupAdvice(config)]) report("warning", warning);
  const plan = planFor(config);
  if (print) return show(asScript(installation(plan, true)));
  await change(async () => {
    await tryOut(plan);
    await take(installation(plan, false));
  });
  show('Traffic is blocked until "turnout --setup" runs, or "turnout setup --remove"\n');
}

/** It reads no settings, which may be what is broken. */
async function removeRules(): Promise<void> {
  await change(() => take(removal()));
  show("No rule or route of --setup is left\n");
}

function change(action: () => Promise<void>): Promise<void> {
  return asSettingsError(async () => {
    requireMeans('"turnout setup"');
    const unlock = requireLock();
    await action().finally(unlock);
  });
}

function show(text: string): void {
  process.stdout.write(text);
}
