// `udpgw://`: UDP flows framed on a TCP connection, one for each ID.
import type { Destination, Endpoint } from "../../net/address.js";
import { asFailure, type Failure } from "../../net/failure.js";
import { isThisHost } from "../../net/locality.js";
import type { Stream } from "../../net/stream.js";
import { drops } from "../../net/udp/drops.js";
import { FrameWriter, readFrames } from "../../protocol/framed.js";
import { readMessage } from "../../protocol/read.js";
import { detectFraming, FRAMINGS, type Frame, type Framing, type Signal } from "../../protocol/udpgw.js";
import { answer, type Request } from "../flow.js";
import type { Scheme, Visit } from "../listener.js";
import { watchLogin } from "../passwords.js";
import { refusal } from "../refusal.js";
import { FlowTable, type Return } from "./flow-table.js";

/** Clients send keep-alives every 10 or 30 s. */
const QUIET_MS = 120_000;

/** Who the client is, for each of its flows. */
type Standing = Pick<Request, "user" | "reach" | "reply">;

export const udpgw: Scheme<Framing | undefined> = {
  configure({ text, fail }) {
    const name = text("framing")?.toLowerCase();
    if (name === undefined) return undefined;
    const framing = Object.values(FRAMINGS).find((known) => known.name === name);
    return framing ?? fail("expected framing=tun2proxy or framing=badvpn");
  },
  open(gate) {
    const listener = gate.listenTcp((client, { peer }) => {
      const visit = gate.enter(peer, client);
      // A connection from this host is usually a proxy's, on behalf of whoever can use that.
      const reach = isThisHost(peer.host) ? "public" : undefined;
      if (visit) void serve(client, visit, gate.own, { user: undefined, reach, reply: undefined });
    });
    return {
      close: () => listener.close(),
      takeProxied: (client, visit, { user, reply }) => serve(client, visit, gate.own, { user, reply }),
    };
  },
};

/** Ends the visit. Never rejects. */
async function serve(client: Stream, visit: Visit, stated: Framing | undefined, standing: Standing): Promise<void> {
  let session: Session | undefined;
  let failure: Failure | undefined;
  const isLoggedIn = standing.reply ? watchLogin(visit.gate, standing.user) : () => true;
  const watch = setInterval(() => session?.wasActive() || client.close(), QUIET_MS).unref();
  // badvpn connects at its start, and says nothing for longer than a handshake may take.
  visit.stay();
  client.makeDurable?.();
  try {
    await answer(standing);
    const framing = stated ?? (await readMessage(client, detectFraming, "client"));
    session = new Session(client, visit, framing, standing, isLoggedIn);
    failure = await readFrames(client, framing.parse, "client", session.take.bind(session));
  } catch (error) {
    failure = asFailure(error);
    if (failure.reason === "protocol") drops.malformed++;
  }
  clearInterval(watch);
  session?.table.close();
  client.close();
  if (failure?.reason !== "protocol") return visit.left(failure);
  const fix = "check the client, and give the listener its ?framing=tun2proxy or ?framing=badvpn";
  visit.left(refusal("udpgw", `hung up on a udpgw client on ${visit.source.host}: ${failure.message}; ${fix}`));
}

class Session {
  /** It knows a flow by the client's address, with the ID for a port. */
  readonly table: FlowTable<Destination>;
  private readonly flows = new Map<number, { readonly from: Endpoint; readonly to: Destination }>();
  private readonly source: Endpoint;
  private readonly framing: Framing;
  private readonly writer: FrameWriter;
  private hasSpoken = false;

  constructor(client: Stream, visit: Visit, framing: Framing, { user, reach }: Standing, isLoggedIn: () => boolean) {
    this.source = visit.source;
    this.framing = framing;
    this.writer = new FrameWriter(client, () => client.reset());
    this.table = new FlowTable({
      admit: (from, to) => {
        if (isLoggedIn()) return this.begin(from, to);
        drops.refused++;
        return void client.reset();
      },
      carry: (flow, _, destination) => visit.carryDatagrams(flow, { destination, user, reach, reply: undefined }),
    });
  }

  /** Since the last call. */
  wasActive(): boolean {
    const { hasSpoken } = this;
    this.hasSpoken = false;
    return hasSpoken || this.flows.size > 0;
  }

  take(frame: Frame): void {
    this.hasSpoken = true;
    const known = this.flows.get(frame.id);
    // Only ever in answer: tun2proxy hangs up on one that it has not asked for.
    if (frame.kind === "keepalive" && this.framing.name === "tun2proxy") this.signal("keepalive", frame.id);
    if (frame.kind === "close" && known) this.table.end(known.from, known.to);
    if (frame.kind !== "data") return;
    const { id, peer, payload, isNew } = frame;
    if (!peer?.port) {
      drops.malformed++;
    } else if (known && !isNew && isSame(known.to, peer)) {
      this.table.received(payload, known.from, known.to);
    } else {
      if (known) this.table.end(known.from, known.to);
      this.table.received(payload, { host: this.source.host, port: id }, peer);
    }
  }

  private begin(from: Endpoint, to: Destination): Return {
    const id = from.port;
    this.flows.set(id, { from, to });
    return {
      send: this.framing.sender(this.writer, id, to),
      refuse: () => this.signal("error", id),
      closed: () => this.flows.delete(id),
    };
  }

  private signal(kind: Signal, id: number): void {
    const frame = this.framing.signal(kind, id);
    if (frame) this.writer.write(frame);
  }
}

function isSame({ host, port }: Destination, other: Destination): boolean {
  if (port !== other.port) return false;
  return typeof host === "string" || typeof other.host === "string" ? host === other.host : host.equals(other.host);
}
