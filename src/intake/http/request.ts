// What a proxy does with an HTTP request, whichever version it came by.
import { parseDestination } from "../../net/address.js";
import { Failure } from "../../net/failure.js";
import { pipe } from "../../net/pipe.js";
import { WRITTEN } from "../../net/stream.js";
import { header } from "../../protocol/http.js";
import type { IncomingRequest } from "../../protocol/http-exchange.js";
import type { Users, Visit } from "../listener.js";
import { refuseLogin } from "../passwords.js";
import { isUdpUpgrade, serveConnectUdp } from "./connect-udp.js";
import { forward, isForwardable } from "./forward.js";
import { proxyStatus, refuse, sendPage, sendText, statusFor, turnAway } from "./replies.js";

const HTTP_PORT = 80;
const CHALLENGE = [["Proxy-Authenticate", 'Basic realm="proxy", charset="UTF-8"']] as const;
const NO_LOGIN = new Failure("client", "denied", "it gave no user name and password");

/**
 * Takes over the request's stream. Its headers must include any Proxy-Authorization. If it makes a flow, that is done
 * before this returns. Never rejects.
 */
export function serveRequest(request: IncomingRequest, visit: Visit): Promise<unknown> {
  const { users, decoy } = visit.gate;
  const isTunnel = request.method === "CONNECT";
  const isUpgrade = isUdpUpgrade(request);
  if (!isTunnel && !isUpgrade && request.scheme !== "http") {
    if (!decoy) return turnAway(request, visit, "this is a proxy, which takes CONNECT and http:// URLs");
    visit.answered();
    return decoy(request);
  }
  const user = users && logIn(request, users, visit);
  if (user instanceof Failure) {
    visit.answered(user);
    // To a web server that is a request like any other.
    if (decoy && isUpgrade) return decoy(request);
    // What a web server says. The decoy is not asked, lest its answer pass for the destination's.
    if (decoy) return sendPage(request, isTunnel ? 405 : 421);
    return sendText(request, 407, "a user name and password are needed", CHALLENGE);
  }
  if (isUpgrade || request.protocol !== undefined) return serveConnectUdp(request, visit, user);

  const destination = parseDestination(request.authority, isTunnel ? undefined : HTTP_PORT);
  if (!destination) return turnAway(request, visit, "its destination is not a valid host and port");
  if (isTunnel ? request.path !== undefined : !isForwardable(request)) {
    return turnAway(request, visit, "its request cannot be passed on");
  }
  if (isTunnel) {
    const reply = (failure?: Failure) => (failure ? refuse(request, failure) : request.respond(200, []));
    visit.carry(request.stream, { destination, user, reply });
    return WRITTEN;
  }

  // To the gateway, the request is a client that connects to the site, asks once and closes.
  const [near, far] = pipe();
  let refused: Failure | undefined;
  const reply = (failure?: Failure) => {
    refused = failure;
    return WRITTEN;
  };
  visit.carry(far, { destination, user, reply, isPlain: true });
  return forward(request, near, (isClientsFault) => {
    const site = request.authority;
    if (isClientsFault) return sendText(request, 400, "its body is malformed or incomplete");
    if (!refused) return sendText(request, 502, `${site} gave no valid answer`);
    return sendText(request, statusFor(refused), `cannot connect to ${site}`, [proxyStatus(refused)]);
  });
}

/** The user's name, or why not. */
function logIn({ headers }: IncomingRequest, users: Users, { source }: Visit): string | Failure {
  const credentials = header(headers, "proxy-authorization");
  if (credentials === undefined) return NO_LOGIN;
  const [, token = ""] = /^basic +(\S+)$/i.exec(credentials) ?? [];
  const [user = "", ...password] = Buffer.from(token, "base64").toString().split(":");
  return refuseLogin(users, user, password.join(":"), source.host) ?? user;
}
