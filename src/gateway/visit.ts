import type { Flow, Request } from "../intake/flow.js";
import type { Listener, Visit } from "../intake/listener.js";
import { type Endpoint, formatDestination } from "../net/address.js";
import type { Failure } from "../net/failure.js";
import type { Stream } from "../net/stream.js";
import type { Datagrams } from "../net/udp/datagrams.js";
import { log } from "../observe/log.js";
import { Connection } from "./connection.js";
import { CUT, type Cuttable } from "./connections.js";
import type { Entrance } from "./entrance.js";
import type { FlowRecord } from "./flow-record.js";
import type { Keeper } from "./services.js";
import type { Stranger } from "./strangers.js";

const HANDSHAKE_MS = 10_000;
/** For a stranger who looks at the decoy, or is told to log in. */
const BROWSING_MS = 60_000;
const IDLE_MS = 120_000;
const PARTING_MS = 10_000;

/** Counts and times one client's connection for as long as that is not a flow. */
export class ClientVisit implements Visit, Stranger, Keeper {
  readonly gate: Entrance;
  readonly source: Endpoint;
  windDown: (() => void) | undefined = undefined;
  isStranger = true;
  isParting = false;
  /** Undefined once the visit is over. */
  private link: Pick<Stream, "reset"> | undefined;
  /** Begun on arrival, for a connection that makes no request or becomes a flow. */
  private record: FlowRecord | undefined;
  private timer: NodeJS.Timeout | undefined = undefined;
  /** The set of the registry that it is in. */
  private standing: Set<Cuttable> | undefined = undefined;
  private hasAsked = false;
  private flows = 0;
  private idleMs: number | undefined = IDLE_MS;

  constructor(gate: Entrance, source: Endpoint, link: Pick<Stream, "reset">) {
    this.gate = gate;
    this.source = source;
    this.link = link;
    this.record = gate.beginRecord(source);
  }

  get services(): Keeper["services"] {
    return this.gate.services;
  }

  /** Call it once the registry has taken the visit. */
  begin(): void {
    this.stand(this.services.connections.strangers, HANDSHAKE_MS);
  }

  carry(client: Stream, request: Request): void {
    this.addFlow();
    const taker = this.takerFor(request);
    if (taker) void this.handOver(taker, client, request).then(() => this.dropFlow());
    else this.gate.start(this.flowOf(client, request), this);
  }

  carryDatagrams(client: Datagrams, request: Request, source?: Endpoint): void {
    this.addFlow();
    const flow = { ...this.flowOf(client, request), network: "udp" } as const;
    this.gate.startUdp(source ? { ...flow, source } : { ...flow, isMultiplexed: true }, this);
  }

  stay(): void {
    this.addFlow();
    if (this.link) this.stand(this.services.connections.staying, undefined);
  }

  welcome(): void {
    this.idleMs = undefined;
    this.addFlow();
    this.dropFlow();
  }

  become(client: Stream, request: Request): void {
    const { gate, link, record } = this;
    if (!link) {
      client.reset();
      return;
    }
    const taker = this.takerFor(request);
    if (taker) {
      this.left();
      void this.handOver(taker, client, request);
      return;
    }
    const connection = new Connection(this.flowOf(client, request), gate, record);
    this.services.connections.replace(this, connection);
    this.end();
    void connection.serve(this.services.router);
  }

  answered(failure?: Failure): void {
    if (failure) this.gate.beginRecord(this.source)?.failed(failure);
    if (!this.hasAsked && this.link) this.stand(this.standing, BROWSING_MS);
    this.hasAsked = true;
  }

  left(failure?: Failure): void {
    if (!this.link) return;
    if (failure && !this.hasAsked) this.record?.failed(failure);
    if (failure) this.report(failure);
    this.end();
    this.services.connections.remove(this);
  }

  release(flow: Cuttable): void {
    this.dropFlow();
    this.services.connections.remove(flow);
  }

  /** False if it has no polite way to part, or has been asked before. */
  part(): boolean {
    if (this.isParting) return false;
    this.isParting = true;
    this.windDown?.();
    return this.windDown !== undefined;
  }

  cut(): void {
    const { link } = this;
    this.left(CUT);
    link?.reset();
  }

  private expire(): void {
    this.timer = setTimeout(() => this.cut(), PARTING_MS);
    if (!this.part()) this.cut();
  }

  private addFlow(): void {
    this.hasAsked = true;
    this.isStranger = false;
    if (this.flows++ === 0 && this.link) this.stand(this.services.connections.busy, undefined);
    this.gate.strangers?.delete(this);
  }

  private dropFlow(): void {
    if (--this.flows === 0 && this.link) this.stand(this.services.connections.idle, this.idleMs);
  }

  /** Only a proxy's tunnel is handed to another listener. */
  private takerFor({ destination, reply, isPlain }: Request): Listener | undefined {
    return reply && !isPlain ? this.services.takerFor(destination) : undefined;
  }

  private async handOver(taker: Listener, client: Stream, request: Request): Promise<void> {
    const visit = this.gate.enter(this.source, client);
    if (visit) await taker.takeProxied?.(client, visit, request);
  }

  private flowOf<Client>(client: Client, request: Request): Omit<Flow, "client"> & { readonly client: Client } {
    const { destination, user, reply, reach, isPlain } = request;
    const flow = { client, source: this.source, listenPort: this.gate.at.port, destination, user, reply };
    if (this.gate.isPublic) return { ...flow, reach: reach ?? "public", isPlain };
    return reach || isPlain ? { ...flow, reach, isPlain } : flow;
  }

  private stand(standing: Set<Cuttable> | undefined, limitMs: number | undefined): void {
    this.standing?.delete(this);
    this.standing = standing?.add(this);
    clearTimeout(this.timer);
    this.timer = limitMs === undefined ? undefined : setTimeout(() => this.expire(), limitMs);
  }

  private end(): void {
    this.stand(undefined, undefined);
    this.gate.strangers?.delete(this);
    this.link = this.windDown = this.record = undefined;
  }

  private report({ fault, reason, message }: Failure): void {
    const line = `${formatDestination(this.source)}: ${message}`;
    if (fault === "client" || reason === "cancelled") log.debug(line);
    else log.limited("warn", `visit ${reason}`, line);
  }
}
