import type { Config } from "../config/config.js";
import { SettingsError } from "../config/settings-error.js";
import type { Listener, ListenerSpec } from "../intake/listener.js";
import type { Destination } from "../net/address.js";
import { SystemFailure } from "../net/errno.js";
import { messageOf } from "../net/failure.js";
import { setKeepAlive } from "../net/host.js";
import { ANY_IPV4, ANY_IPV6 } from "../net/ip.js";
import { isThisHost } from "../net/locality.js";
import { Entrance } from "./entrance.js";
import type { Services } from "./services.js";
import { ClientVisit } from "./visit.js";

/** All the ways in. */
export class Listeners {
  private readonly services: Services;
  private readonly opened: Array<{ entrance: Entrance; listener: Listener }> = [];
  private readonly closed: Listener[] = [];

  constructor(services: Services) {
    this.services = services;
  }

  /** Opens every one or none. Rejects with a `SettingsError`. */
  async open(): Promise<void> {
    const { listeners, settings } = this.services.router.config;
    setKeepAlive(settings.keepAliveMs);
    for (const spec of listeners) {
      const entrance = new Entrance(spec, this.services);
      try {
        this.opened.push({ entrance, listener: await bind(entrance) });
      } catch (error) {
        this.close();
        await this.finish(0);
        throw new SettingsError(`cannot listen on ${spec.name}: ${explain(error, spec, settings.congestionLocal)}`);
      }
    }
  }

  /** For when the settings are in force. Rejects with a `SettingsError`. */
  async start(): Promise<void> {
    for (const { entrance, listener } of this.opened) {
      await listener.start?.().catch((error: unknown) => {
        throw new SettingsError(`cannot listen on ${entrance.spec.name}: ${messageOf(error)}`);
      });
    }
  }

  /** See `Services`. */
  takerFor({ host, port }: Destination): Listener | undefined {
    for (const { entrance, listener } of this.opened) {
      if (!listener.takeProxied || port !== entrance.at.port || typeof host === "string") continue;
      const bound = entrance.at.host;
      if (bound.isAny ? isThisHost(host) : bound.equals(host)) return listener;
    }
    return undefined;
  }

  /** Gives those that are open their new credentials and keys. One that is no longer listed keeps its old ones. */
  reload(config: Config): void {
    for (const { entrance, listener } of this.opened) {
      const spec = config.listeners.find(({ name }) => name === entrance.spec.name);
      if (!spec || spec === entrance.spec) continue;
      entrance.adopt(spec, config);
      listener.reloaded?.();
    }
  }

  /** Takes no more clients, and asks those that could make further requests to part. */
  close(): void {
    for (const { listener } of this.opened.splice(0)) {
      listener.close();
      this.closed.push(listener);
    }
    const { strangers, idle, busy, staying } = this.services.connections;
    for (const visit of [...staying]) visit.cut();
    for (const visit of [...strangers, ...idle, ...busy]) if (visit instanceof ClientVisit) visit.part();
  }

  /** For when the last client has gone. */
  async finish(deadline: number): Promise<void> {
    await Promise.all(this.closed.splice(0).map((listener) => listener.finish?.(deadline)));
  }
}

async function bind(entrance: Entrance): Promise<Listener> {
  const { host, port } = entrance.at;
  try {
    return await entrance.spec.scheme.open(entrance);
  } catch (error) {
    if (!(error instanceof SystemFailure) || error.code !== "EAFNOSUPPORT" || !host.equals(ANY_IPV6)) throw error;
    entrance.at = { host: ANY_IPV4, port };
    return bind(entrance);
  }
}

function explain(error: unknown, { name, row }: ListenerSpec, congestion: string | undefined): string {
  if (!(error instanceof SystemFailure)) return messageOf(error);
  const [host, port] = name.includes("://") ? ["--listen", "port"] : ["--host", "--port"];
  const fixes: Readonly<Record<string, string>> = {
    EADDRINUSE: `stop what is using it (ss -l${row.network[0]}np shows that), or choose another ${port}`,
    EADDRNOTAVAIL: `give ${host} an address that this host has`,
    EACCES: `choose a ${port} above 1023, or grant CAP_NET_BIND_SERVICE`,
    ENOENT: "give --congestion-local an algorithm from the sysctl net.ipv4.tcp_available_congestion_control",
    EPERM: "add the --congestion-local algorithm to the sysctl net.ipv4.tcp_allowed_congestion_control",
  };
  const cause = error.code === "ENOENT" ? `the kernel has no congestion control "${congestion}"` : error.message;
  return `${cause}; ${fixes[error.code] ?? `check ${host} and ${port}`}`;
}
