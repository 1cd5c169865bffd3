import type { Config } from "../config/config.js";
import { refuseLoop, refuseSource } from "../intake/admission.js";
import type { Flow, UdpFlow } from "../intake/flow.js";
import type { Capture, Decoy, Gate, Listener, ListenerSpec, Users, Visit } from "../intake/listener.js";
import { FULL } from "../intake/refusal.js";
import { type Endpoint, formatDestination } from "../net/address.js";
import type { Arrival } from "../net/events.js";
import type { Failure } from "../net/failure.js";
import type { Ip, Prefix } from "../net/ip.js";
import { isThisHost } from "../net/locality.js";
import type { Stream } from "../net/stream.js";
import { TcpListener } from "../net/tcp-listener.js";
import { log } from "../observe/log.js";
import { Connection } from "./connection.js";
import type { Cuttable } from "./connections.js";
import type { FlowRecord } from "./flow-record.js";
import type { Keeper, Services } from "./services.js";
import { evictStranger, type Stranger } from "./strangers.js";
import { UdpConnection } from "./udp-connection.js";
import { ClientVisit } from "./visit.js";

const NOBODY: Users = new Map();
/** On a public listener, where each costs a TLS session. */
const MOST_STRANGERS = 1024;

/** Where one listener's clients come into the gateway. */
export class Entrance implements Gate, Keeper {
  readonly services: Services;
  readonly isPublic: boolean;
  /** The visits that have not logged in, oldest first. Kept only by a public listener. */
  readonly strangers: Set<Stranger> | undefined;
  at: Endpoint;
  spec: ListenerSpec;
  /** From the last settings that listed it. Later ones were not written for it, and must not open it wider. */
  private needsLogin = false;
  private allow: readonly Prefix[] = [];

  constructor(spec: ListenerSpec, services: Services) {
    this.spec = spec;
    this.at = spec.at;
    this.services = services;
    this.isPublic = spec.row.access === "public";
    this.strangers = this.isPublic ? new Set() : undefined;
    this.adopt(spec, services.router.config);
  }

  /** `config` is what `spec` came from. */
  adopt(spec: ListenerSpec, { users, settings }: Config): void {
    this.spec = spec;
    this.needsLogin = (spec.users ?? users) !== undefined;
    this.allow = settings.allow;
  }

  get own(): unknown {
    return this.spec.own;
  }

  get users(): Users | undefined {
    return this.spec.users ?? this.services.router.config.users ?? (this.needsLogin ? NOBODY : undefined);
  }

  get decoy(): Decoy | undefined {
    return this.isPublic ? this.services.decoy : undefined;
  }

  listenTcp(accept: (client: Stream, arrival: Arrival) => void, capture?: Capture): Listener {
    const accepted = (client: Stream, arrival: Arrival): void =>
      arrival.ours && !capture?.isSealed ? this.stopLoop(client, arrival, capture) : accept(client, arrival);
    const { congestionLocal } = this.services.router.config.settings;
    const options = { congestion: congestionLocal, transparent: capture !== undefined, namespace: capture?.namespace };
    return new TcpListener(capture?.at ?? this.at, { accepted, starved: reportStarvation }, options);
  }

  enter(source: Endpoint, link: Pick<Stream, "reset">): Visit | undefined {
    const { connections } = this.services;
    const refused = this.refusalOf(source);
    if (refused) return void this.turnAway(link, this.beginRecord(source), refused);
    const { strangers } = this;
    if (strangers && strangers.size >= MOST_STRANGERS) evictStranger(strangers);
    const visit = new ClientVisit(this, source, link);
    if (!connections.add(visit)) return void this.turnAway(link, this.beginRecord(source), FULL);
    strangers?.add(visit);
    visit.begin();
    return visit;
  }

  carry(flow: Flow): void {
    if (this.services.names.takes(flow)) this.services.names.serve(this.asArrived(flow), this);
    else this.start(this.asArrived(flow), this);
  }

  start(flow: Flow, keeper: Keeper): void {
    const connection = new Connection(flow, keeper, this.beginRecord(flow.source));
    if (this.services.connections.add(connection)) void connection.serve(this.services.router);
    else void connection.refuse(FULL);
  }

  admits(source: Endpoint): boolean {
    return this.refusalOf(source) === undefined;
  }

  carryDatagrams(flow: UdpFlow): void {
    if (this.services.names.takes(flow)) this.services.names.serveDatagrams(this.asArrived(flow), this);
    else this.startUdp(this.asArrived(flow), this);
  }

  startUdp(flow: UdpFlow, keeper: Keeper): void {
    this.services.udpFlows.makeRoom();
    const connection = new UdpConnection(flow, keeper, this.beginRecord(flow.source));
    if (this.services.connections.add(connection)) void connection.serve(this.services.router);
    else void connection.refuse(FULL);
  }

  cutFlows(isUnwanted: (source: Ip) => boolean): void {
    for (const open of this.services.connections.list()) {
      const isFlow = open instanceof Connection || open instanceof UdpConnection;
      if (isFlow && open.keeper === this && isUnwanted(open.flow.source.host)) open.cut();
    }
  }

  isUnmarkedUpstream(to: Endpoint): boolean {
    const { settings, upstreams } = this.services.router.config;
    const text = formatDestination(to);
    return settings.mark === 0 && upstreams.some(({ address, mark }) => !mark && address === text);
  }

  lost(message: string): void {
    const { settings, listeners } = this.services.router.config;
    log.error(message);
    if (settings.exitOnFatalError || settings.setup || listeners.length === 1) this.services.onFatal();
  }

  release(flow: Cuttable): void {
    this.services.connections.remove(flow);
  }

  /** Undefined while there is no access log. */
  beginRecord(source: Endpoint): FlowRecord | undefined {
    return this.services.accessLog?.begin(source, this.spec.standsFor ?? this.at.port, this.services.router.config);
  }

  private asArrived<T extends Pick<Flow, "listenPort">>(flow: T): T {
    const { standsFor } = this.spec;
    return standsFor === undefined ? flow : { ...flow, listenPort: standsFor };
  }

  private refusalOf({ host }: Endpoint): Failure | undefined {
    const { allow } = this.services.router.config.settings;
    const refused = refuseSource(host, allow, this.isPublic);
    return allow === this.allow ? refused : (refused ?? refuseSource(host, this.allow, this.isPublic));
  }

  private stopLoop(client: Stream, arrival: Arrival, capture: Capture | undefined): void {
    const { peer, destination } = arrival;
    const redirected = capture ? !isThisHost(destination.host) : arrival.redirected;
    const record = this.beginRecord(peer);
    if (redirected) record?.admitted({ destination, user: undefined });
    this.turnAway(client, record, refuseLoop({ destination, redirected }, capture?.loopFix));
  }

  private turnAway(link: Pick<Stream, "reset">, record: FlowRecord | undefined, failure: Failure): void {
    link.reset();
    record?.failed(failure);
  }
}

function reportStarvation({ message }: Failure): void {
  const fix = "raise the descriptor limit (LimitNOFILE, ulimit -n) or lower --max-connections";
  log.limited("warn", "accept", `cannot accept clients for now: ${message}; ${fix}`);
}
