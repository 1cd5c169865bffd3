import { asFailure, Failure } from "../net/failure.js";
import type { Ip } from "../net/ip.js";
import type { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import { type DialOptions, TcpSocket } from "../net/tcp-socket.js";
import type { Datagrams } from "../net/udp/datagrams.js";
import { checkRoute } from "../net/udp/socket.js";
import { hostPort } from "./host-port.js";
import { SharedPorts } from "./shared-ports.js";
import type { Host, Names, Target } from "./upstream.js";

const NEXT_ADDRESS_MS = 250;
const OUTRUN = new Failure("local", "cancelled", "another address answered first");

/** Opens TCP connections from this host, by its own routes unless a subclass ties them to something. */
export class HostDialer implements Host {
  /** SO_MARK for sockets opened from now on. */
  mark = 0;
  readonly servers: Names;
  readonly destinations: Names;
  private readonly ports = new SharedPorts();

  /** Clients' destinations, which are the targets that have a guard, get a resolver that they cannot clog for others. */
  constructor(servers: Names, destinations: Names) {
    this.servers = servers;
    this.destinations = destinations;
  }

  dial(to: Target, scope: Scope): Promise<Stream> {
    return typeof to.host === "string" ? this.dialName(to.host, to, scope) : this.dialAddress(to.host, to, scope);
  }

  /** Nothing tells whether an address works, so it takes the first that has a route, and IPv4 before IPv6. */
  async associate({ host, port, guard, client }: Target, scope: Scope): Promise<Datagrams> {
    const resolver = guard ? this.destinations : this.servers;
    const found = typeof host === "string" ? await scope.within(resolver.resolve(host)) : [host];
    let failure: Failure | undefined;
    for (const ip of found.toSorted((one, other) => one.family - other.family)) {
      const to = { host: ip, port };
      const egress = guard?.(ip) ?? this.optionsFor(ip, false);
      failure = egress instanceof Failure ? egress : checkRoute(to, egress);
      if (failure || egress instanceof Failure) continue;
      const kind = `${ip.family} ${egress.mark} ${egress.device}`;
      return this.ports.associate({ to, client, kind }, hostPort(ip.family, egress), scope);
    }
    throw failure;
  }

  /** A failure rules the address out. */
  protected optionsFor(_ip: Ip, speaksFirst: boolean | undefined): DialOptions | Failure {
    return { mark: this.mark, speaksFirst };
  }

  private dialAddress(host: Ip, { port, guard, speaksFirst }: Target, scope: Scope): Promise<Stream> {
    const options = guard?.(host) ?? this.optionsFor(host, speaksFirst);
    return options instanceof Failure ? Promise.reject(options) : TcpSocket.connect({ host, port }, options, scope);
  }

  private async dialName(name: string, to: Target, scope: Scope): Promise<Stream> {
    const resolver = to.guard ? this.destinations : this.servers;
    const found = await scope.within(resolver.resolve(name));
    const usable = found.filter((ip) => !(this.optionsFor(ip, false) instanceof Failure));
    // With none, the attempts say why.
    const addresses = usable.length > 0 ? usable : found;
    try {
      const connect = async (ip: Ip, own: Scope) => ({ ip, stream: await this.dialAddress(ip, to, own) });
      const { ip, stream } = await firstToConnect(addresses, connect, scope);
      to.reached?.(ip);
      return stream;
    } catch (error) {
      // An attempt that was given up for being late says as much about the address as one that failed.
      if (asFailure(error).fault !== "client") resolver.doubt(name);
      throw error;
    }
  }
}

/** Starts on the next address whenever one fails or is slow. */
export function firstToConnect<T>(
  addresses: readonly Ip[],
  connect: (ip: Ip, scope: Scope) => Promise<T>,
  scope: Scope,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const started: Scope[] = [];
    let failures = 0;
    let timer: NodeJS.Timeout | undefined;
    let won = false;

    function startNext(): void {
      clearTimeout(timer);
      const ip = addresses[started.length];
      if (!ip || won || scope.failure) return;
      const own = scope.child();
      started.push(own);
      timer = setTimeout(startNext, NEXT_ADDRESS_MS);
      connect(ip, own).then(
        (stream) => {
          if (won) return;
          won = true;
          clearTimeout(timer);
          for (const other of started) if (other !== own) other.abort(OUTRUN);
          resolve(stream);
        },
        (error: unknown) => {
          own.abort(asFailure(error));
          startNext();
          if (++failures === addresses.length) reject(error);
        },
      );
    }

    scope.onAbort(reject);
    startNext();
  });
}
