import { addon, type Handle } from "./addon.js";
import type { Endpoint } from "./address.js";
import { SystemFailure } from "./errno.js";
import { type Arrival, type Owner, own, release } from "./events.js";
import type { Failure } from "./failure.js";
import { holdBack, inheritedAt } from "./inherited.js";
import type { Namespace } from "./namespace.js";
import { TcpSocket } from "./tcp-socket.js";

const RETRY_MS = 100;

export interface Reception {
  /** Takes over the socket. Must not throw. */
  accepted(socket: TcpSocket, arrival: Arrival): void;
  /** Clients wait in the kernel's queue for now; accepting resumes by itself. */
  starved(failure: Failure): void;
}

export interface ListenOptions {
  readonly congestion?: string | undefined;
  /** It takes what TPROXY gives it. */
  readonly transparent?: boolean;
  readonly namespace?: Namespace | undefined;
}

export class TcpListener implements Owner {
  readonly handle: Handle;
  readonly port: number;
  private readonly reception: Reception;
  private retry: NodeJS.Timeout | undefined = undefined;

  /** Throws a `SystemFailure`. Port 0 picks a free one, and the unspecified IPv6 address takes both families. */
  constructor(
    { host, port }: Endpoint,
    reception: Reception,
    { congestion = "", transparent, namespace }: ListenOptions = {},
  ) {
    const inherited = namespace ? undefined : inheritedAt("tcp", { host, port });
    this.handle = addon.listen(
      host.w0,
      host.w1,
      host.w2,
      host.w3,
      port,
      congestion,
      transparent ? 1 : 0,
      namespace?.fd,
      inherited,
    );
    if (this.handle < 0) throw new SystemFailure(-this.handle, "local");
    if (inherited !== undefined) holdBack(this.handle);
    this.port = addon.localPort(this.handle);
    this.reception = reception;
    own(this);
  }

  onAccepted(handle: Handle, arrival: Arrival): void {
    this.reception.accepted(new TcpSocket(handle, "client"), arrival);
  }

  onAcceptFailed(errno: number): void {
    this.retry = setTimeout(() => addon.resume(this.handle), RETRY_MS);
    this.reception.starved(new SystemFailure(errno, "local"));
  }

  close(): void {
    clearTimeout(this.retry);
    release(this.handle, false);
  }
}
