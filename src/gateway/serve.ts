// The gateway as a process: signals and the service manager.

import type { Config } from "../config/config.js";
import { listenPorts } from "../config/listeners.js";
import { changesNeedingRestart } from "../config/options.js";
import { messageOf } from "../net/failure.js";
import { log } from "../observe/log.js";
import { countReload } from "../observe/totals.js";
import { connectSystemd } from "../system/systemd.js";
import { Control } from "./control.js";
import { Gateway } from "./gateway.js";
import type { Setup } from "./setup.js";

/** Binds what a start would bind, and lets go of it. Throws a `SettingsError`. */
export async function checkHost(config: Config): Promise<void> {
  const { accessLog } = config.settings;
  if (accessLog !== undefined) (await import("./access-log.js")).AccessLog.check(accessLog);
  const gateway = new Gateway(config, () => {});
  await gateway.listen();
  await gateway.close(0);
}

/** Runs until SIGTERM or SIGINT and the drain that follows. `load` is called again on each SIGHUP. */
export async function serve(load: () => Promise<Config>, onListening = (): void => {}): Promise<void> {
  const started = Service.start(load);
  // Listened for from the first, since a signal's default action is to kill. They take effect once the start is over.
  const whenStarted = (action: (service: Service) => void) => (): void => void started.then(action, () => {});
  process.on(
    "SIGHUP",
    whenStarted((service) => service.reload()),
  );
  for (const signal of ["SIGTERM", "SIGINT"])
    process.on(
      signal,
      whenStarted((service) => service.stop()),
    );
  const service = await started;
  onListening();
  await service.stopped;
}

class Service {
  readonly stopped: Promise<void>;
  private readonly load: () => Promise<Config>;
  private readonly initial: Config;
  private readonly gateway: Gateway;
  private readonly control: Control;
  private readonly systemd = connectSystemd((problem) => log.limited("warn", "systemd", problem));
  private setup: Setup | undefined = undefined;
  private config: Config;
  private state: "serving" | "reloading" | "reloading again" | "draining" = "serving";
  private onStopped: (closed: Promise<void>) => void = () => {};

  private constructor(load: () => Promise<Config>, config: Config) {
    this.load = load;
    this.initial = this.config = config;
    this.gateway = new Gateway(config, () => this.reportStatus());
    this.gateway.onFatal = () => setImmediate(() => this.fail());
    this.control = new Control({ gateway: this.gateway, started: config.settings });
    this.stopped = new Promise((resolve) => {
      this.onStopped = resolve;
    });
  }

  static async start(load: () => Promise<Config>): Promise<Service> {
    const service = new Service(load, await load());
    if (service.config.settings.setup) {
      service.setup = new (await import("./setup.js")).Setup(service.config, service.gateway.resolveServer);
    }
    await service.gateway.prepare(service.config);
    await service.gateway.listen();
    service.apply(service.config);
    await service.setup?.install().catch(async (error: unknown) => {
      await service.gateway.close(0);
      throw error;
    });
    service.control.listen(listenPorts(service.config.settings)[0] ?? 0);
    const addresses = service.config.listeners.map(({ name }) => name).join(", ");
    log.info(`listening on ${addresses} with ${service.config.upstreams.length} upstreams`);
    service.systemd.ready();
    return service;
  }

  /** Signals that come during a reload lead to one more, so the last edit always counts. */
  async reload(): Promise<void> {
    if (this.state !== "serving") {
      if (this.state === "reloading") this.state = "reloading again";
      return;
    }
    this.systemd.reloading();
    do {
      this.state = "reloading";
      await this.reloadOnce();
    } while (this.is("reloading again"));
    if (this.is("draining")) return;
    this.state = "serving";
    this.systemd.ready();
  }

  /** A second call cuts the drain short. */
  stop(): void {
    if (this.state === "draining") {
      this.gateway.connections.cutAll();
      return;
    }
    this.state = "draining";
    const { drainMs } = this.config.settings;
    log.info(`stopping: ${this.gateway.connections.size} open connections have ${drainMs / 1000} s to finish`);
    this.systemd.stopping();
    this.control.stopListening();
    void this.setup?.release();
    const closed = this.gateway.close(drainMs).finally(() => this.control.hangUp());
    // The rules stay for the drain: open connections need them, and new ones must not go around.
    this.onStopped(closed.finally(() => this.setup?.finish({ failed: process.exitCode === 1 })));
  }

  private fail(): void {
    if (this.state === "draining") return;
    log.error("exiting because of a fatal error");
    process.exitCode = 1;
    this.stop();
    this.gateway.connections.cutAll();
  }

  private is(state: Service["state"]): boolean {
    return this.state === state;
  }

  private async reloadOnce(): Promise<void> {
    // First, and whatever becomes of the rest: logrotate has moved the file away.
    await this.gateway.accessLog?.reopen();
    try {
      const config = await this.load();
      if (!this.is("draining")) await this.gateway.prepare(config);
      await this.setup?.update(config);
      if (this.is("draining")) return;
      this.apply(config);
      const fixed = changesNeedingRestart(this.initial.settings, config.settings);
      if (urlsOf(this.initial) !== urlsOf(config)) fixed.push("the addresses of --listen");
      if (fixed.length > 0) log.warn(`the change to ${fixed.join(", ")} takes effect only after a restart`);
      countReload("succeeded");
      log.info(`reloaded: ${config.upstreams.length} upstreams, ${config.rules.size} rules`);
    } catch (error) {
      countReload("failed");
      log.error(`reload failed, so the old settings stay in force: ${messageOf(error)}`);
    }
  }

  private apply(config: Config): void {
    this.gateway.apply(config);
    this.config = config;
    log.setLevel(config.settings.logLevel);
    for (const warning of config.warnings) log.warn(warning);
    this.reportStatus();
  }

  private reportStatus(): void {
    const upstreams = this.gateway.scheduler.pool.ranked;
    const up = upstreams.filter(({ score, delay }) => score !== undefined || delay === "unknown").length;
    this.systemd.status(`serving (${up}/${upstreams.length} upstream proxies up)`);
  }
}

function urlsOf({ listeners, settings }: Config): string {
  return String(
    listeners
      .slice(settings.port.length)
      .map(({ name }) => name)
      .sort(),
  );
}
