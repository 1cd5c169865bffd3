// The gateway as a process: signals and the service manager.

import type { Config } from "../config/config.js";
import { takeFilesRead } from "../config/files-read.js";
import { listenPorts } from "../config/listeners.js";
import { changesNeedingRestart, type Settings } from "../config/options.js";
import { counted } from "../config/wording.js";
import { messageOf } from "../net/failure.js";
import { admitWaiting } from "../net/inherited.js";
import { requireDescriptors } from "../net/on-demand.js";
import { events } from "../observe/events.js";
import { log } from "../observe/log.js";
import { countReload } from "../observe/totals.js";
import { systemClock } from "../schedule/clock.js";
import { connectSystemd } from "../system/systemd.js";
import { Control } from "./control.js";
import { type Controlled, describeStop, type ReloadOutcome } from "./controlled.js";
import { Gateway } from "./gateway.js";
import type { Setup } from "./setup.js";
import type { Watch } from "./watch.js";

/** New settings may import code, several files at once, and an `import()` that has failed once fails for good. */
const DESCRIPTORS_TO_RELOAD = 16;
const STOPPING = "not reloaded, because the gateway is stopping";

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

class Service implements Controlled {
  readonly gateway: Gateway;
  readonly started: Settings;
  state: Controlled["state"] = "starting";
  lastReload: ReloadOutcome | undefined = undefined;
  readonly stopped: Promise<void>;
  private readonly load: () => Promise<Config>;
  private readonly initial: Config;
  private readonly control: Control;
  private readonly systemd = connectSystemd((problem) => log.limited("warn", "systemd", problem));
  private setup: Setup | undefined = undefined;
  private watch: Watch | undefined = undefined;
  private hurryDrain: (() => void) | undefined = undefined;
  private config: Config;
  private reloading: Promise<ReloadOutcome> | undefined = undefined;
  private wantsReload = false;
  private wantsRecheck = false;
  private onStopped: (closed: Promise<void>) => void = () => {};

  private constructor(load: () => Promise<Config>, config: Config) {
    this.load = load;
    this.initial = this.config = config;
    this.started = config.settings;
    this.gateway = new Gateway(config, () => this.reportStatus());
    this.gateway.onFatal = () => setImmediate(() => this.fail());
    this.control = new Control(this);
    this.stopped = new Promise((resolve) => {
      this.onStopped = resolve;
    });
  }

  static async start(load: () => Promise<Config>): Promise<Service> {
    const service = new Service(load, await load());
    if (process.env.LISTEN_FDS !== undefined) {
      const { inheritSockets, hurryForWaiting } = await import("./activation.js");
      const sockets = inheritSockets(service.config);
      service.hurryDrain = () => hurryForWaiting(sockets, () => service.gateway.connections.cutAll());
    }
    if (service.config.settings.setup) {
      service.setup = new (await import("./setup.js")).Setup(service.config, service.gateway.resolveServer);
    }
    await service.gateway.prepare(service.config);
    await service.gateway.listen(async (app) => (await import("./api/routes.js")).addApi(app, service, "token"));
    service.apply(service.config);
    try {
      await service.gateway.startListeners();
      await service.setup?.install();
    } catch (error) {
      await service.gateway.close(0);
      throw error;
    }
    await service.watchFiles(true);
    admitWaiting();
    service.control.listen(listenPorts(service.config.settings)[0] ?? 0);
    const addresses = service.config.listeners.map(({ name }) => name).join(", ");
    log.info(`listening on ${addresses} with ${counted(service.config.upstreams.length, "upstream")}`);
    if (service.is("starting")) service.state = "serving";
    service.systemd.ready();
    return service;
  }

  /** As the user asks for it: lists from URLs are checked too. */
  reload(): Promise<ReloadOutcome> {
    this.wantsRecheck = true;
    return this.reloadFiles();
  }

  /** Calls that come during a reload lead to one more, so the last edit always counts. All get its outcome. */
  private reloadFiles(): Promise<ReloadOutcome> {
    if (this.is("draining")) return Promise.resolve(outcome(STOPPING));
    this.wantsReload = true;
    this.reloading ??= this.reloadWhileWanted();
    return this.reloading;
  }

  /** A second call cuts the drain short. */
  stop(): void {
    if (this.state === "draining") {
      this.gateway.connections.cutAll();
      return;
    }
    log.info(describeStop(this));
    this.state = "draining";
    this.systemd.stopping();
    this.watch?.pause();
    this.control.stopListening();
    this.hurryDrain?.();
    void this.setup?.release();
    const closed = this.gateway.close(this.config.settings.drainMs).finally(() => this.control.hangUp());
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

  private async reloadWhileWanted(): Promise<ReloadOutcome> {
    this.state = "reloading";
    this.systemd.reloading();
    do {
      this.wantsReload = false;
      this.watch?.pause();
      this.lastReload = await this.reloadOnce();
      events.add("reload", this.lastReload.message);
      await this.watchFiles(!this.lastReload.failed);
    } while (this.wantsReload && !this.is("draining"));
    this.reloading = undefined;
    if (this.is("draining")) return this.lastReload;
    if (this.wantsRecheck) this.gateway.refresher?.recheck();
    this.wantsRecheck = false;
    this.state = "serving";
    this.systemd.ready();
    return this.lastReload;
  }

  private async reloadOnce(): Promise<ReloadOutcome> {
    // First, and whatever becomes of the rest: logrotate has moved the file away.
    await this.gateway.accessLog?.reopen();
    try {
      requireDescriptors(DESCRIPTORS_TO_RELOAD);
      const config = await this.load();
      if (!this.is("draining")) await this.gateway.prepare(config);
      await this.setup?.update(config);
      if (this.is("draining")) return outcome(STOPPING);
      const { pinned } = this.gateway.scheduler.pool;
      this.apply(config);
      const fixed = changesNeedingRestart(this.initial.settings, config.settings);
      if (urlsOf(this.initial) !== urlsOf(config)) fixed.push("the addresses of --listen");
      const warnings = fixed.length > 0 ? [`the change to ${fixed.join(", ")} takes effect only after a restart`] : [];
      if (pinned && !this.gateway.scheduler.pool.pinned)
        warnings.push(`${pinned.spec.tag} is gone, and its pin with it`);
      for (const warning of warnings) log.warn(warning);
      countReload("succeeded");
      const message = `reloaded: ${counted(config.upstreams.length, "upstream")}, ${counted(config.rules.size, "rule")}`;
      log.info(message);
      return outcome(message, [...config.warnings, ...warnings]);
    } catch (error) {
      countReload("failed");
      const message = `reload failed, so the old settings stay in force: ${messageOf(error)}`;
      log.error(message);
      return outcome(message);
    }
  }

  /** After each load of the settings. */
  private async watchFiles(succeeded: boolean): Promise<void> {
    const read = takeFilesRead();
    if (!this.config.settings.watch) return;
    this.watch ??= new (await import("./watch.js")).Watch(systemClock, () => this.reloadFiles());
    if (!this.is("draining")) this.watch.follow(read, succeeded);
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

/** Without `warnings`, it failed. */
function outcome(message: string, warnings?: readonly string[]): ReloadOutcome {
  return { time: Date.now(), failed: !warnings, message, warnings: warnings ?? [] };
}

function urlsOf({ listeners, settings }: Config): string {
  return String(
    listeners
      .slice(settings.port.length)
      .map(({ name }) => name)
      .sort(),
  );
}
