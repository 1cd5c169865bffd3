import { type Config, requireWayOut, verifyListeners, verifyUpstreams } from "../config/config.js";
import { SettingsError } from "../config/settings-error.js";
import { serve } from "../gateway/serve.js";
import { Logging } from "./logging.js";

export function runGateway(load: () => Promise<Config>): Promise<void> {
  const logging = new Logging();
  return logging.during(() => serveWith(logging, load));
}

function serveWith(logging: Logging, load: () => Promise<Config>): Promise<void> {
  let isFirst = true;
  let onListening = (): void => {};
  return serve(
    async () => {
      // First, and whatever becomes of the rest: logrotate has moved the file away.
      await logging.renew();
      const config = await load();
      const { daemonize, tunFd } = config.settings;
      if (isFirst && daemonize) onListening = await (await import("./daemon.js")).daemonize(tunFd);
      if (isFirst) await logging.start(config.settings);
      isFirst = false;
      if (config.listeners.length === 0) {
        const fix = 'give one, as in "turnout --port 2080 --socks5 1080", or see "turnout --help"';
        throw new SettingsError(`there is no port to listen on; ${fix}`, { usage: true });
      }
      requireWayOut(config);
      await verifyUpstreams(config);
      await verifyListeners(config);
      if (config.settings.setup) await (await import("../gateway/setup-plan.js")).verifySetup(config);
      return config;
    },
    () => onListening(),
  );
}
