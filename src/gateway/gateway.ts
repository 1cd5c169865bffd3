import type { Config } from "../config/config.js";
import { SettingsError } from "../config/settings-error.js";
import type { Decoy, Listener } from "../intake/listener.js";
import type { Destination } from "../net/address.js";
import { messageOf } from "../net/failure.js";
import type { Ip } from "../net/ip.js";
import { readInterfaces } from "../net/locality.js";
import { Graphite } from "../observe/graphite.js";
import type { AddApi } from "../observe/stats-app.js";
import { systemClock } from "../schedule/clock.js";
import { Scheduler } from "../schedule/scheduler.js";
import { HostDialer } from "../upstream/host-dialer.js";
import type { AccessLog } from "./access-log.js";
import { Connections } from "./connections.js";
import { Names } from "./dns/names.js";
import { affordableConnections, requireMark, requireThreads } from "./host-needs.js";
import { Listeners } from "./listeners.js";
import type { Refresher } from "./lists/refresher.js";
import { OpenFlow } from "./open-flow.js";
import { Router } from "./router.js";
import type { Services } from "./services.js";
import { UdpFlows } from "./udp-flows.js";

/** The running proxy: its listeners, its connections, and the settings in force. */
export class Gateway implements Services {
  readonly connections = new Connections();
  readonly udpFlows = new UdpFlows();
  readonly scheduler: Scheduler;
  router: Router;
  accessLog: AccessLog | undefined = undefined;
  decoy: Decoy | undefined = undefined;
  refresher: Refresher | undefined = undefined;
  onFatal = (): void => {};
  readonly names: Names;
  readonly resolve = (name: string): Promise<readonly Ip[]> => this.names.destinations.resolve(name);
  readonly resolveServer = (name: string): Promise<readonly Ip[]> => this.names.servers.resolve(name);
  private readonly dialer: HostDialer;
  private readonly stateDir: Config["settings"]["stateDir"];
  private readonly listeners = new Listeners(this);
  private stats: { close(): Promise<void> } | undefined = undefined;
  private decoys: typeof import("../intake/decoy/decoy.js") | undefined = undefined;
  private idle: typeof import("./idle.js") | undefined = undefined;
  private stopIdleLimit: (() => void) | undefined = undefined;
  private graphite: Graphite | undefined = undefined;

  /** Opens and sends nothing yet. */
  constructor(config: Config, probeRoundDone: () => void) {
    this.stateDir = config.settings.stateDir;
    this.names = new Names(config);
    this.dialer = new HostDialer(this.names.servers, this.names.destinations);
    this.scheduler = new Scheduler(systemClock, this.dialer, () => {
      this.graphite?.send(this.scheduler.ranking());
      probeRoundDone();
    });
    this.router = new Router(config, this.scheduler);
    this.connections.shed = () => this.udpFlows.shed();
  }

  /** Binds every address, or none. Clients are served once `apply` has been called. Throws a `SettingsError`. */
  async listen(addApi?: AddApi): Promise<void> {
    const { settings } = this.router.config;
    requireMark(settings.mark);
    requireThreads(settings.threads);
    readInterfaces();
    if (settings.statsBind !== undefined) {
      const { startStatsServer } = await import("../observe/stats-server.js");
      const source = (await import("./stats-source.js")).statsSource(this);
      this.stats = await startStatsServer(settings.statsBind, source, addApi).catch((error: unknown) => {
        throw new SettingsError(messageOf(error));
      });
    }
    try {
      await this.listeners.open();
    } catch (error) {
      await this.stats?.close();
      throw error;
    }
  }

  /** Finishes the listeners that are slow to start, after the first `apply`. Throws a `SettingsError`. */
  startListeners(): Promise<void> {
    return this.listeners.start();
  }

  takerFor(destination: Destination): Listener | undefined {
    return this.listeners.takerFor(destination);
  }

  /** Does whatever about new settings can fail. On a `SettingsError` nothing has changed; otherwise `apply` is next. */
  async prepare(config: Config): Promise<void> {
    const { settings } = config;
    requireMark(settings.mark);
    if (settings.accessLog !== undefined) this.accessLog ??= new (await import("./access-log.js")).AccessLog();
    if (settings.decoy !== undefined) this.decoys ??= await import("../intake/decoy/decoy.js");
    if (settings.tcpTimeoutMs > 0) this.idle ??= await import("./idle.js");
    if (config.rules.lists.some(({ spec }) => spec.isUrl)) {
      this.refresher ??= new (await import("./lists/refresher.js")).Refresher(this, this.stateDir);
    }
    await this.accessLog?.moveTo(settings.accessLog);
    await this.names.prepare(config);
  }

  /** Puts settings in force for new connections. */
  apply(config: Config): void {
    const { settings, upstreams, scoreScript } = config;
    for (const flow of this.connections.list()) if (flow instanceof OpenFlow) flow.keepRuling();
    this.router = new Router(config, this.scheduler, this.names.virtual);
    this.names.apply(config);
    this.decoy = settings.decoy === undefined ? undefined : this.decoys?.createDecoy(settings.decoy, this.dialer);
    this.listeners.reload(config);
    this.dialer.mark = settings.mark;
    const affordable = affordableConnections();
    this.connections.limit = settings.maxConnections ?? affordable;
    this.connections.mostStrangers = this.connections.limit > affordable ? affordable / 2 : Infinity;
    this.udpFlows.limit = Math.min(settings.maxUdpFlows, Math.ceil(this.connections.limit / 2));
    this.connections.onFull = settings.exitOnFatalError ? () => this.onFatal() : undefined;
    const { graphite, tcpTimeoutMs } = settings;
    this.stopIdleLimit?.();
    this.stopIdleLimit = tcpTimeoutMs > 0 ? this.idle?.limitIdleTime(this.connections, tcpTimeoutMs) : undefined;
    this.graphite?.close();
    this.graphite = graphite && new Graphite((scope) => this.dialer.dial(graphite, scope));
    this.scheduler.configure(upstreams, {
      scorer: scoreScript && ((upstream, delayMs) => scoreScript.score(upstream, delayMs)),
      probeMs: settings.probeMs,
      hedgeAfterMs: settings.hedgeAfterMs,
      nParallel: settings.nParallel,
      strategy: settings.strategy,
      probeLimit: settings.probeLimit,
    });
    this.refresher?.apply(config);
  }

  /** Takes no more clients, and gives those it has `drainMs` to finish before it resets them. */
  async close(drainMs: number): Promise<void> {
    // They would never finish.
    this.udpFlows.cutAll();
    this.listeners.close();
    this.names.drain();
    this.refresher?.close();
    this.scheduler.close();
    const deadline = performance.now() + drainMs;
    const limit = setTimeout(() => this.connections.cutAll(), drainMs);
    await this.connections.emptied();
    clearTimeout(limit);
    await this.listeners.finish(deadline);
    this.names.close();
    this.graphite?.close();
    await Promise.all([this.stats?.close(), this.accessLog?.close()]);
  }
}
