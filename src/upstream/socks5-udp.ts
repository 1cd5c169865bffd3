// UDP ASSOCIATE: a connection that asks for a relay port on the server, and holds it open.
import { type Destination, formatDestination } from "../net/address.js";
import { asFailure, Failure } from "../net/failure.js";
import { Ip } from "../net/ip.js";
import { isInternal, isThisHost } from "../net/locality.js";
import type { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import type { Datagrams } from "../net/udp/datagrams.js";
import { drops } from "../net/udp/drops.js";
import { log } from "../observe/log.js";
import { readMessage } from "../protocol/read.js";
import * as socks from "../protocol/socks5.js";
import { encodeHead, parseDatagram } from "../protocol/socks5-udp.js";
import { type Port, type PortWatcher, SharedPorts } from "./shared-ports.js";
import type { Introduction } from "./socks5-handshake.js";
import type { Dialer, Target } from "./upstream.js";

const ANY = { 4: new Ip(0, 0, 0xffff, 0), 6: new Ip(0, 0, 0, 0) } as const;
const OVER = new Failure("upstream", "closed", "it ended the UDP association");

/** One association for each socket of a client. */
export class Associations {
  private readonly ports = new SharedPorts();
  private readonly server: Destination;
  private readonly dialer: Dialer;
  private readonly introduction: Introduction;

  constructor(server: Destination, dialer: Dialer, introduction: Introduction) {
    this.server = server;
    this.dialer = dialer;
    this.introduction = introduction;
  }

  associate({ host, port, client }: Target, scope: Scope): Promise<Datagrams> {
    // A server may tie an association to the family of its first destination.
    const kind = typeof host === "string" ? "" : String(host.family);
    const open = (watcher: PortWatcher, own: Scope) => this.open(client, watcher, own);
    return this.ports.associate({ to: { host, port }, client, kind }, open, scope);
  }

  private async open(client: Target["client"], watcher: PortWatcher, scope: Scope): Promise<Port> {
    let { host } = this.server;
    const reached = (ip: Ip): void => {
      host = ip;
    };
    const control = await this.dialer.dial({ ...this.server, speaksFirst: true, reached }, scope);
    await this.introduction.begin(control);
    await this.introduction.finish(control, "udp", client);
    const announced = await this.ask(control, typeof host === "string" ? 4 : host.family);
    control.makeDurable?.();
    void endOf(control).then((failure) => watcher.ended(failure));

    const relay = await this.dialer.associate({ host: relayHost(announced.host, host), port: announced.port }, scope);
    relay.receive({
      datagram(bytes) {
        const datagram = parseDatagram(bytes);
        if (datagram) watcher.received(datagram.payload, datagram.peer);
        else drops.malformed++;
      },
      ended: (failure) => watcher.ended(failure ?? OVER),
    });
    if (scope.failure) throw scope.failure;
    return {
      senderTo(to) {
        const head = encodeHead(to);
        return (payload) => relay.send(Buffer.concat([head, payload]));
      },
    };
  }

  /** Where the datagrams will come from is left open, since a NAT may lie between. */
  private async ask(control: Stream, family: 4 | 6): Promise<Destination> {
    await control.write(socks.encodeRequest(socks.Command.associate, { host: ANY[family], port: 0 }));
    const { code, bound } = await readMessage(control, socks.parseBoundReply, "upstream").catch((error: unknown) => {
      // OpenSSH hangs up in place of an answer.
      throw asFailure(error).reason === "closed" ? this.refusal("it hung up on") : error;
    });
    if (code !== socks.Reply.succeeded) throw this.refusal(`it answered "${socks.explainReply(code).text}" to`);
    if (!bound?.port) throw new Failure("upstream", "protocol", "its answer to UDP ASSOCIATE names no relay port");
    return bound;
  }

  /** Logged here, because nothing else is while another upstream steps in. */
  private refusal(how: string): Failure {
    const server = formatDestination(this.server);
    const fix = 'run a udpgw server beside it and set "udpgw = HOST:PORT", or set "udp = false"';
    log.limited("warn", `no udp ${server}`, `the SOCKS5 server ${server} carries no UDP: ${how} UDP ASSOCIATE; ${fix}`);
    return new Failure("upstream", "denied", `${how} UDP ASSOCIATE`);
  }
}

/**
 * Only a public address is taken at the server's word. Any other is unspecified, or the server's own behind a NAT, and
 * from here it would lead into this host or its network. So might a name.
 */
export function relayHost(announced: Ip | string, server: Ip | string): Ip | string {
  if (typeof announced === "string") return server;
  const areBothHere = typeof server !== "string" && isThisHost(server) && isThisHost(announced);
  return areBothHere || !isInternal(announced) ? announced : server;
}

async function endOf(control: Stream): Promise<Failure> {
  try {
    while (await control.read());
    return OVER;
  } catch (error) {
    return asFailure(error);
  }
}
