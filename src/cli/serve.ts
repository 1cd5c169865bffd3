import { type Config, requireWayOut, verifyUpstreams } from "../config/config.js";
import { SettingsError } from "../config/settings-error.js";
import { serve } from "../gateway/serve.js";

export function runGateway(load: () => Promise<Config>): Promise<void> {
  let isFirst = true;
  let onListening = (): void => {};
  return serve(
    async () => {
      const config = await load();
      const { daemonize, tunFd } = config.settings;
      if (isFirst && daemonize) onListening = await (await import("./daemon.js")).daemonize(tunFd);
      isFirst = false;
      if (config.listeners.length === 0) {
        const fix = 'give one, as in "turnout --port 2080 --socks5 1080", or see "turnout --help"';
        throw new SettingsError(`there is no port to listen on; ${fix}`, { usage: true });
      }
      requireWayOut(config);
      await verifyUpstreams(config);
      if (config.settings.setup) await (await import("../gateway/setup-plan.js")).verifySetup(config);
      return config;
    },
    () => onListening(),
  );
}
