// The UDP sockets by which one name server is asked. A question has a random port to itself, which makes its answer
// hard to forge, until many are waiting. Then they share, so that a silent server cannot take the clients' descriptors.
import type { Socket } from "node:dgram";
import type { Endpoint } from "../net/address.js";
import { type Egress, openUdp } from "../net/egress.js";
import type { Scope } from "../net/scope.js";

const MOST_UNSHARED = 16;
const MOST_SHARERS = 32;
/** So that no port stays in use for long, nor does a socket on a link that has since been replaced. */
const MOST_TAKEN = 256;

interface Question {
  readonly bytes: Buffer;
  hear(message: Buffer): void;
  fail(error: Error): void;
}

interface Port {
  readonly socket: Socket;
  readonly waiting: Set<Question>;
  taken: number;
  isConnected: boolean;
}

export class QuestionPorts {
  private readonly server: Endpoint;
  /** Oldest first. */
  private readonly ports: Port[] = [];

  constructor(server: Endpoint) {
    this.server = server;
  }

  /** Gives the first message that `fits`. The question keeps its place until `scope` is aborted. */
  ask(bytes: Buffer, fits: (message: Buffer) => boolean, egress: Egress, scope: Scope): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const question: Question = { bytes, hear: (message) => fits(message) && resolve(message), fail: reject };
      const port = this.shared() ?? this.open(egress);
      port.taken++;
      port.waiting.add(question);
      if (port.isConnected) send(port, question);
      scope.onAbort((failure) => {
        reject(failure);
        port.waiting.delete(question);
        if (port.waiting.size > 0) return;
        this.ports.splice(this.ports.indexOf(port), 1);
        port.socket.close();
      });
    });
  }

  private shared(): Port | undefined {
    if (this.ports.length < MOST_UNSHARED) return undefined;
    return this.ports.findLast(({ waiting, taken }) => waiting.size < MOST_SHARERS && taken < MOST_TAKEN);
  }

  private open(egress: Egress): Port {
    const socket = openUdp(this.server.host.family, egress).unref();
    const port: Port = { socket, waiting: new Set(), taken: 0, isConnected: false };
    socket.on("error", (error) => fail(port, error));
    socket.on("message", (message) => {
      for (const question of port.waiting) question.hear(message);
    });
    socket.once("connect", () => {
      port.isConnected = true;
      for (const question of port.waiting) send(port, question);
    });
    socket.connect(this.server.port, String(this.server.host));
    this.ports.push(port);
    return port;
  }
}

function send(port: Port, { bytes }: Question): void {
  port.socket.send(bytes, (error) => error && fail(port, error));
}

/** An error is about the server, whichever question drew it. */
function fail({ waiting }: Port, error: Error): void {
  for (const question of waiting) question.fail(error);
}
