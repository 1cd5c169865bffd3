// UDP ASSOCIATE: a port of its own for one socket of one client, for as long as its connection lasts.
import type { Destination, Endpoint } from "../../net/address.js";
import { asFailure, Failure } from "../../net/failure.js";
import type { Ip } from "../../net/ip.js";
import type { Stream } from "../../net/stream.js";
import { drops } from "../../net/udp/drops.js";
import { type Path, pathTo, UdpSocket } from "../../net/udp/socket.js";
import * as socks from "../../protocol/socks5.js";
import { encodeHead, parseDatagram } from "../../protocol/socks5-udp.js";
import type { Visit } from "../listener.js";
import { watchLogin } from "../passwords.js";
import { FlowTable, type Return } from "./flow-table.js";

export interface Asked {
  readonly user: string | undefined;
  /** Where the client says that it will send from. */
  readonly announced: Destination | undefined;
  /** The address that it connected to. */
  readonly local: Ip;
}

/** Ends the visit. Never rejects. */
export async function serveAssociation(control: Stream, visit: Visit, asked: Asked): Promise<void> {
  let association: Association | undefined;
  let failure: Failure | undefined;
  try {
    association = new Association(control, visit, asked);
    visit.stay();
    control.makeDurable?.();
    await control.write(socks.encodeReply(socks.Reply.succeeded, { host: asked.local, port: association.socket.port }));
    while (await control.read());
  } catch (error) {
    failure = asFailure(error);
    if (!association) {
      failure = new Failure("local", failure.reason, `cannot open a port for UDP ASSOCIATE: ${failure.message}`);
      await control.write(socks.encodeReply(socks.Reply.generalFailure)).catch(() => {});
    }
  }
  association?.close();
  control.close();
  visit.left(failure);
}

class Association {
  readonly socket: UdpSocket;
  private readonly table: FlowTable<Destination>;
  private readonly host: Ip;
  /** 0 until it is known. */
  private port: number;
  private path: Path | undefined = undefined;

  constructor(control: Stream, visit: Visit, { user, announced, local }: Asked) {
    const isLoggedIn = watchLogin(visit.gate, user);
    this.host = visit.source.host;
    // Behind a NAT a client cannot know its port, and then it does not know its address either.
    this.port = typeof announced?.host === "object" && announced.host.equals(this.host) ? announced.port : 0;
    this.table = new FlowTable({
      admit: (from, to) => {
        if (isLoggedIn()) return this.returnTo(from, to);
        drops.refused++;
        return void control.reset();
      },
      carry: (client, from, destination) => visit.carryDatagrams(client, { destination, user, reply: undefined }, from),
    });
    this.socket = UdpSocket.listen({ host: local, port: 0 }, (bytes, from) => this.received(bytes, from));
  }

  close(): void {
    this.socket.close();
    this.table.close();
  }

  private received(bytes: Buffer, from: Endpoint): void {
    if (!from.host.equals(this.host) || (this.port !== 0 && from.port !== this.port)) {
      drops.stranger++;
      return;
    }
    const datagram = parseDatagram(bytes);
    if (!datagram?.peer.port) {
      drops.malformed++;
      return;
    }
    this.port = from.port;
    this.table.received(datagram.payload, from, datagram.peer);
  }

  private returnTo(client: Endpoint, peer: Destination): Return {
    this.path ??= pathTo(client);
    const { socket, path } = this;
    const head = encodeHead(peer);
    return { send: (payload) => socket.send(payload, path, head) };
  }
}
