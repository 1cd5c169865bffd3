import type { Resolver } from "../dns/resolver.js";
import { asFailure, Failure } from "../net/failure.js";
import type { Ip } from "../net/ip.js";
import type { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import { TcpSocket } from "../net/tcp-socket.js";
import type { Host, Target } from "./upstream.js";

const NEXT_ADDRESS_MS = 250;
const OUTRUN = new Failure("local", "cancelled", "another address answered first");

/** Opens TCP connections from this host. */
export class HostDialer implements Host {
  /** SO_MARK for sockets opened from now on. */
  mark = 0;
  readonly servers: Resolver;
  private readonly destinations: Resolver;

  /** Clients' destinations, which are the targets that have a guard, get a resolver that they cannot clog for others. */
  constructor(servers: Resolver, destinations: Resolver) {
    this.servers = servers;
    this.destinations = destinations;
  }

  dial(to: Target, scope: Scope): Promise<Stream> {
    return typeof to.host === "string" ? this.dialName(to.host, to, scope) : this.dialAddress(to.host, to, scope);
  }

  private dialAddress(host: Ip, { port, guard, speaksFirst }: Target, scope: Scope): Promise<Stream> {
    const forbidden = guard?.(host);
    return forbidden
      ? Promise.reject(forbidden)
      : TcpSocket.connect({ host, port }, { mark: this.mark, speaksFirst }, scope);
  }

  private async dialName(name: string, to: Target, scope: Scope): Promise<Stream> {
    const resolver = to.guard ? this.destinations : this.servers;
    const addresses = await scope.within(resolver.resolve(name));
    try {
      return await firstToConnect(addresses, (ip, own) => this.dialAddress(ip, to, own), scope);
    } catch (error) {
      // An attempt that was given up for being late says as much about the address as one that failed.
      if (asFailure(error).fault !== "client") resolver.doubt(name);
      throw error;
    }
  }
}

/** Starts on the next address whenever one fails or is slow. */
function firstToConnect(
  addresses: readonly Ip[],
  connect: (ip: Ip, scope: Scope) => Promise<Stream>,
  scope: Scope,
): Promise<Stream> {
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
