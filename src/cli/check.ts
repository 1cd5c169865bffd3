import { type Config, requireWayOut, verifyListeners, verifyUpstreams } from "../config/config.js";
import { SettingsError } from "../config/settings-error.js";
import { counted } from "../config/wording.js";
import { messageOf } from "../net/failure.js";
import { checkLogFile } from "../observe/log-file.js";
import { report } from "./report.js";

/** Warnings do not fail the check: the gateway would start. */
export async function check(config: Config, { bind }: { bind: boolean }): Promise<void> {
  const setup = config.settings.setup ? await import("../gateway/setup-plan.js") : undefined;
  const warnings = [...config.warnings, ...(setup?.setupAdvice(config) ?? [])];
  for (const warning of warnings) report("warning", warning);
  requireWayOut(config);
  await verifyUpstreams(config);
  await verifyListeners(config);
  await setup?.verifySetup(config);
  if (bind && config.settings.logFile !== undefined) checkLog(config.settings.logFile);
  if (bind) await (await import("../gateway/serve.js")).checkHost(config);
  const counts = [
    counted(config.upstreams.length, "upstream"),
    counted(config.rules.size, "rule"),
    counted(warnings.length, "warning"),
  ];
  process.stdout.write(`Configuration checked: ${counts.join(", ")}\n`);
}

function checkLog(path: string): void {
  try {
    checkLogFile(path, "the log");
  } catch (error) {
    throw new SettingsError(messageOf(error));
  }
}
