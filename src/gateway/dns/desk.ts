// Where clients' queries are answered.

import type { ListedServer } from "../../dns/host-files.js";
import { plainServer } from "../../dns/server-exchange.js";
import { StreamServer } from "../../dns/stream-server.js";
import type { Flow, UdpFlow } from "../../intake/flow.js";
import { type Endpoint, formatDestination } from "../../net/address.js";
import { Failure, messageOf } from "../../net/failure.js";
import { pipe } from "../../net/pipe.js";
import { Scope } from "../../net/scope.js";
import type { Stream } from "../../net/stream.js";
import { drops } from "../../net/udp/drops.js";
import { log } from "../../observe/log.js";
import { totals } from "../../observe/totals.js";
import { type DnsQuery, Type } from "../../protocol/dns.js";
import { Code, makeAnswer, withoutExtraAddresses } from "../../protocol/dns-answers.js";
import type { Entrance } from "../entrance.js";
import type { Names } from "./names.js";
import { TcpAsker } from "./tcp-asker.js";
import { UdpAsker } from "./udp-asker.js";
import { type Call, farServer, judge } from "./verdict.js";

const MOST_WAITING = 2048;
const MOST_WAITING_BYTES = 4 * 1024 * 1024;
/** Each takes a descriptor. */
const MOST_LOCAL = 128;
/** A client asks the same a few times; more are one query going round between resolvers. */
const MOST_REPEATS = 8;
const MOST_TCP_CLIENTS = 512;
const BUSY = new Failure("local", "other", "too many queries are waiting");
const GOING_ROUND = new Failure("local", "other", "it keeps coming back; exempt --mark from the capture");

export class Desk {
  private readonly names: Names;
  /** By client and server, since rules may tell clients apart. Only those with a connection are here. */
  private readonly lines = new Map<string, StreamServer>();
  /** Longest idle first. */
  readonly tcpAskers = new Set<TcpAsker>();
  private readonly local: string[] = [];
  private readonly waiting = { count: 0, bytes: 0 };

  constructor(names: Names) {
    this.names = names;
  }

  serve(flow: Flow, entrance: Entrance): void {
    if (this.names.isDraining) return void flow.client.reset();
    if (this.tcpAskers.size >= MOST_TCP_CLIENTS) this.tcpAskers.values().next().value?.cut();
    void new TcpAsker(flow, entrance, this).serve();
  }

  serveDatagrams(flow: UdpFlow, entrance: Entrance): void {
    if (this.names.isDraining) flow.client.close();
    else new UdpAsker(flow, entrance, this).serve();
  }

  /** Whether the call is carried like any flow, so that even what is not DNS may pass. */
  leavesAlone(call: Call): boolean {
    return this.names.config.settings.dns === "direct" && farServer(call, this.names) === call.destination;
  }

  /** Never rejects. Undefined if the query is to go as it is, by a flow of the client's own that `onward` gives. */
  answer(query: DnsQuery, call: Call, entrance: Entrance, byTcp: boolean): Buffer | Promise<Buffer> | undefined {
    const verdict = judge(query, call, this.names);
    totals.dnsQueries[verdict.kind === "answer" ? verdict.countsAs : verdict.kind === "ask" ? "local" : "carried"]++;
    if (verdict.kind === "answer") return verdict.answer;
    if (verdict.kind === "ask") return this.waitFor(query, () => this.askLocally(query, call, verdict.servers));
    const isTransfer = byTcp && (query.type === Type.AXFR || query.type === Type.IXFR);
    if (this.names.config.settings.dns === "direct" || isTransfer) return undefined;
    return this.waitFor(query, async () => {
      const answer = await this.lineFor(call, entrance).exchange(query);
      return verdict.hidesAddresses ? withoutExtraAddresses(answer) : answer;
    });
  }

  /** The flow that takes a call's queries to their server, but for its `client`. */
  onward(call: Call): Omit<Flow, "client"> & { readonly destination: Endpoint } {
    const destination = farServer(call, this.names);
    const reach = destination === call.destination ? undefined : "any";
    return { source: call.source, listenPort: call.listenPort, destination, user: undefined, reply: undefined, reach };
  }

  /** New queries get new connections, routed by the settings then in force. */
  retireLines(): void {
    for (const server of [...this.lines.values()]) server.retire();
    this.lines.clear();
  }

  drain(): void {
    this.retireLines();
    for (const asker of [...this.tcpAskers]) asker.windDown();
  }

  private async waitFor(query: DnsQuery, ask: () => Promise<Buffer>): Promise<Buffer> {
    const { waiting } = this;
    waiting.count++;
    waiting.bytes += query.bytes.length;
    try {
      if (waiting.count > MOST_WAITING || waiting.bytes > MOST_WAITING_BYTES) throw BUSY;
      return await ask();
    } catch (error) {
      if (error === BUSY) drops.full++;
      log.limited("warn", "dns", `cannot answer a query for ${query.name}: ${messageOf(error)}`);
      return makeAnswer(query, Code.serverFailure);
    } finally {
      waiting.count--;
      waiting.bytes -= query.bytes.length;
    }
  }

  private async askLocally(query: DnsQuery, { source }: Call, servers: readonly ListedServer[]): Promise<Buffer> {
    const key = `${source.host} ${query.type} ${query.name}`;
    if (this.local.length >= MOST_LOCAL) throw BUSY;
    if (this.local.filter((other) => other === key).length >= MOST_REPEATS) throw GOING_ROUND;
    this.local.push(key);
    try {
      const { mark } = this.names.config.settings;
      let problem = "";
      for (const at of servers) {
        try {
          return await plainServer(at, () => ({ mark })).exchange(query, new Scope());
        } catch (error) {
          problem = `asking ${at.host}: ${messageOf(error)}`;
        }
      }
      throw new Error(problem);
    } finally {
      this.local.splice(this.local.indexOf(key), 1);
    }
  }

  private lineFor(call: Call, entrance: Entrance): StreamServer {
    const flow = this.onward(call);
    const label = formatDestination(flow.destination);
    const key = `${call.source.host} ${call.listenPort} ${label}`;
    const known = this.lines.get(key);
    if (known) return known;
    const server: StreamServer = new StreamServer(
      label,
      (scope) => openFlow(flow, entrance, scope),
      () => {
        if (this.lines.get(key) === server) this.lines.delete(key);
        // It may yet repeat a query.
        server.retire();
      },
    );
    if (this.names.isDraining) server.retire();
    else this.lines.set(key, server);
    return server;
  }
}

/** A connection like any client's: ruled, scheduled, counted and logged. */
function openFlow(flow: Omit<Flow, "client">, entrance: Entrance, scope: Scope): Promise<Stream> {
  return new Promise((resolve, reject) => {
    const [near, client] = pipe();
    scope.onAbort((failure) => {
      near.reset();
      reject(failure);
    });
    const reply = async (failure: Failure | undefined) => (failure ? reject(failure) : resolve(near));
    entrance.start({ ...flow, client, reply }, entrance);
  });
}
