// CONNECT-UDP (RFC 9298), whichever version of HTTP it came by.
import { Failure } from "../../net/failure.js";
import { WRITTEN } from "../../net/stream.js";
import {
  CAPSULE_PROTOCOL,
  CONNECT_UDP,
  DEFAULT_TEMPLATE,
  destinationIn,
  WELL_KNOWN,
} from "../../protocol/connect-udp/template.js";
import { UdpTunnel } from "../../protocol/connect-udp/tunnel.js";
import type { IncomingRequest } from "../../protocol/http-exchange.js";
import type { Visit } from "../listener.js";
import { refuse, turnAway } from "./replies.js";

const UPGRADED = [["Connection", "Upgrade"], ["Upgrade", CONNECT_UDP], CAPSULE_PROTOCOL] as const;

/** The form that it has in HTTP/1.1. One for an `http://` URL is a request to forward, like any other. */
export function isUdpUpgrade({ method, scheme, upgrade }: IncomingRequest): boolean {
  return method === "GET" && scheme === "https" && upgrade?.toLowerCase() === CONNECT_UDP;
}

/** As `serveRequest`, for an extended CONNECT or a UDP upgrade whose login has been checked. */
export function serveConnectUdp(request: IncomingRequest, visit: Visit, user: string | undefined): Promise<unknown> {
  const { protocol = CONNECT_UDP, path = "" } = request;
  // What follows a refusal may be capsules, and must not be taken for a request.
  request.keepsAlive = false;
  if (protocol.toLowerCase() !== CONNECT_UDP)
    return turnAway(request, visit, `its protocol is not ${CONNECT_UDP}`, 501);
  if (!path.startsWith(WELL_KNOWN)) return turnAway(request, visit, `its path is not ${DEFAULT_TEMPLATE}`, 404);
  const destination = destinationIn(path);
  if (!destination) return turnAway(request, visit, "its destination is not a valid host and port");
  const tunnel = new ClientTunnel(request);
  visit.carryDatagrams(tunnel, { destination, user, reply: (failure) => tunnel.reply(failure) });
  return WRITTEN;
}

class ClientTunnel extends UdpTunnel {
  private readonly request: IncomingRequest;
  private answer: "accepted" | "refused" | undefined = undefined;

  constructor(request: IncomingRequest) {
    super(request, "client");
    this.request = request;
  }

  async reply(failure: Failure | undefined): Promise<unknown> {
    const { request } = this;
    this.answer = failure ? "refused" : "accepted";
    if (failure) return refuse(request, failure);
    if (request.protocol) return request.respond(200, [CAPSULE_PROTOCOL]);
    await request.respond(101, UPGRADED);
    return super.start();
  }

  /** HTTP/1.1 has no stream to read before its 101. */
  protected override start(): void {
    if (this.request.protocol) super.start();
    else this.request.watch?.(() => this.end(new Failure("client", "closed", "the client left")));
  }

  protected override release(refusal: Failure | undefined): void {
    if (!this.answer || (refusal && this.answer === "accepted")) this.stream.reset();
    super.release(refusal);
  }
}
