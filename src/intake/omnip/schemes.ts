// omnip's `+quic` schemes as listeners.
import type { Destination } from "../../net/address.js";
import type { Failure } from "../../net/failure.js";
import { CIPHERS, type Cipher } from "../../net/quic/types.js";
import type { Stream } from "../../net/stream.js";
import { DatagramEnd } from "../../net/udp/datagrams.js";
import { FrameWriter, readFrames } from "../../protocol/framed.js";
import { IDLE_SECONDS, type Network, parseClientDatagram, TRANSPORT, writeDatagram } from "../../protocol/omnip.js";
import type { Request } from "../flow.js";
import type { Identity } from "../identity.js";
import type { ListenerFields, Scheme, Visit } from "../listener.js";
import { portForward } from "../port-forward.js";
import { listenForVisits, readQuicIdentity } from "../quic.js";
import { type Parting, serveConnection } from "./connection.js";
import { serveProxy } from "./proxy.js";

interface Settings<To> extends Identity {
  readonly cipher: Cipher | undefined;
  readonly idleMs: number;
  readonly to: To;
}

/** A login does not say which handshake its streams will have, so the three proxy schemes take each other's. */
export const proxy = scheme("tcp", () => undefined, serveProxy);

export const tcp = scheme("tcp", portForward.configure, (stream, visit, user, to): undefined => {
  visit.carry(stream, forward(to, user));
});

export const udp = scheme("udp", portForward.configure, (stream, visit, user, to): undefined => {
  const client = new StreamedDatagrams(stream);
  visit.carryDatagrams(client, forward(to, user));
  void readFrames(stream, parseClientDatagram, "client", (payload) => client.deliver(payload)).then((failure) =>
    client.end(failure),
  );
});

function forward(destination: Destination, user: string | undefined): Request {
  return { destination, user, reply: undefined, reach: "any" };
}

function scheme<To>(
  network: Network,
  readTo: (fields: ListenerFields) => To | Promise<To>,
  serve: (stream: Stream, visit: Visit, user: string | undefined, to: To) => Parting,
): Scheme<Settings<To>> {
  return {
    configure: async (fields) => ({
      to: await readTo(fields),
      ...readTransport(fields),
      ...(await readQuicIdentity(fields)),
    }),
    open(gate) {
      const { cipher, idleMs } = gate.own;
      return listenForVisits(gate, { ...TRANSPORT, cipher, idleMs }, (quic, visit) =>
        serveConnection(quic, visit, network, (stream, user) => serve(stream, visit, user, gate.own.to)),
      );
    },
  };
}

function readTransport({ text, fail }: ListenerFields): Pick<Settings<unknown>, "cipher" | "idleMs"> {
  const { least, usual, most } = IDLE_SECONDS;
  const [name, idle] = [text("cipher")?.toLowerCase(), Number(text("idle") ?? usual)];
  const cipher = CIPHERS.find((known) => known === name);
  if (name !== undefined && !cipher) fail(`expected cipher= one of ${CIPHERS.join(", ")}`);
  if (!Number.isInteger(idle) || idle < least || idle > most) fail(`expected idle=SECONDS, from ${least} to ${most}`);
  return { cipher, idleMs: 1000 * idle };
}

class StreamedDatagrams extends DatagramEnd {
  private readonly stream: Stream;
  private readonly writer: FrameWriter;

  constructor(stream: Stream) {
    super();
    this.stream = stream;
    this.writer = new FrameWriter(stream, (failure: Failure) => this.end(failure));
  }

  send(payload: Buffer): void {
    if (!this.isClosed) writeDatagram(this.writer, payload, "server");
  }

  protected release(): void {
    this.stream.close();
  }
}
