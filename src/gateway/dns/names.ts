// All of the gateway's DNS that is always loaded. The rest comes when a setting or a query calls for it.
import type { Config } from "../../config/config.js";
import { takesDns } from "../../config/listeners.js";
import { stateFolder } from "../../config/state-dir.js";
import { type Found, Resolver } from "../../dns/resolver.js";
import { StubLookup } from "../../dns/stub-lookup.js";
import { systemLookup } from "../../dns/system-lookup.js";
import type { VirtualAddresses } from "../../dns/virtual/addresses.js";
import type { Flow, UdpFlow } from "../../intake/flow.js";
import { DNS_PORT } from "../../net/address.js";
import { asFailure } from "../../net/failure.js";
import { onDemand } from "../../net/on-demand.js";
import type { Entrance } from "../entrance.js";
import { reportFailure } from "../flow-report.js";
import type { Desk } from "./desk.js";
import type { OwnResolver } from "./own-resolver.js";

const loadDesk = onDemand<typeof import("./desk.js")>(import.meta.url, "./desk.js");
const loadOwnResolver = onDemand<typeof import("./own-resolver.js")>(import.meta.url, "./own-resolver.js");

export class Names {
  /** For names in the settings. */
  readonly servers = new Resolver((name) => (this.needsOwn ? this.findOwn(name) : systemLookup(name)));
  /** For the names that clients choose. */
  readonly destinations = new Resolver((name) => (this.needsOwn ? this.findOwn(name) : this.stub.find(name)));
  /** Present once `--dns virtual` has been in force, since clients keep such addresses. */
  virtual: VirtualAddresses | undefined = undefined;
  /** Present from the first lookup that needs it. */
  own: OwnResolver | undefined = undefined;
  config: Config;
  /** The settings that a reload cannot change. */
  readonly initial: Config;
  isDraining = false;
  private readonly stub = new StubLookup();
  private readonly hasDnsIntake: boolean;
  private desk: Desk | undefined = undefined;

  constructor(config: Config) {
    this.initial = this.config = config;
    this.hasDnsIntake = takesDns(config.listeners);
  }

  async prepare({ settings }: Config): Promise<void> {
    if (settings.dns !== "virtual" || this.virtual) return;
    const { VirtualAddresses } = await import("../../dns/virtual/addresses.js");
    const { virtualDnsPool, stateDir } = this.initial.settings;
    this.virtual = new VirtualAddresses(virtualDnsPool, stateFolder(stateDir));
  }

  apply(config: Config): void {
    this.config = config;
    this.own?.retire();
    this.own = undefined;
    this.desk?.retireLines();
  }

  /** For a flow that came by `Gate.carry` or `Gate.carryDatagrams`. One to a port forward's destination is not captured. */
  takes({ destination, reach }: Flow | UdpFlow): boolean {
    const isCaptured = destination.port === DNS_PORT && typeof destination.host !== "string";
    return isCaptured && (reach === undefined || reach === "remote") && this.readsQueries;
  }

  /** Takes over a flow to port 53 that was captured, or came to `dns://`. */
  serve(flow: Flow, entrance: Entrance): void {
    const desk = this.deskFor(flow);
    if (desk) desk.serve(flow, entrance);
    else flow.client.reset();
  }

  serveDatagrams(flow: UdpFlow, entrance: Entrance): void {
    const desk = this.deskFor(flow);
    if (desk) desk.serveDatagrams(flow, entrance);
    else flow.client.close();
  }

  /** Clients' queries leave the connections that are kept for them, and take whichever upstream now leads. */
  reroute(): void {
    this.desk?.retireLines();
  }

  /** No more clients will come. */
  drain(): void {
    this.isDraining = true;
    this.virtual?.close();
    this.desk?.drain();
  }

  close(): void {
    this.stub.close();
    this.own?.close();
  }

  /** Not for whoever only redirects TCP, as for moproxy, and has asked nothing about DNS. */
  private get readsQueries(): boolean {
    return this.config.settings.dns !== "direct" || this.virtual !== undefined || this.hasDnsIntake;
  }

  /** Where DNS is captured, the system's resolver could lead back here. */
  private get needsOwn(): boolean {
    const { nameServers, dotServer } = this.config.settings;
    return nameServers.length > 0 || dotServer.length > 0 || this.readsQueries;
  }

  private async findOwn(name: string): Promise<Found> {
    this.own ??= new (loadOwnResolver().OwnResolver)(this);
    return this.own.find(name);
  }

  /** If there is none to be had, that is reported as `flow`'s failure. */
  private deskFor(flow: Flow | UdpFlow): Desk | undefined {
    try {
      this.desk ??= new (loadDesk().Desk)(this);
    } catch (error) {
      reportFailure(flow, asFailure(error));
    }
    return this.desk;
  }
}
