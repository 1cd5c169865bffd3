import type { Decoy, Listener } from "../intake/listener.js";
import type { Destination } from "../net/address.js";
import type { Scheduler } from "../schedule/scheduler.js";
import type { AccessLog } from "./access-log.js";
import type { Connections, Cuttable } from "./connections.js";
import type { Names } from "./dns/names.js";
import type { Refresher } from "./lists/refresher.js";
import type { Resolve } from "./reach.js";
import type { Router } from "./router.js";
import type { UdpFlows } from "./udp-flows.js";

/** What all clients share. */
export interface Services {
  readonly scheduler: Scheduler;
  readonly connections: Connections;
  /** They count among `connections` too. */
  readonly udpFlows: UdpFlows;
  /** Has the settings in force. */
  readonly router: Router;
  readonly accessLog: AccessLog | undefined;
  readonly decoy: Decoy | undefined;
  readonly resolve: Resolve;
  /** The listener at `destination`, if that can `takeProxied`. */
  takerFor(destination: Destination): Listener | undefined;
  readonly names: Names;
  /** Present once a rule has named a URL. */
  readonly refresher: Pick<Refresher, "view"> | undefined;
  /** Ends the process with an error. */
  onFatal(): void;
}

/** The entrance or the visit that a flow came by. */
export interface Keeper {
  readonly services: Services;
  /** The flow is over. */
  release(flow: Cuttable): void;
}
