import { Failure } from "../net/failure.js";
import type { Ip } from "../net/ip.js";
import { onDemand } from "../net/on-demand.js";
import type { Stream } from "../net/stream.js";
import { log } from "../observe/log.js";
import { readMessage } from "../protocol/read.js";
import * as socks from "../protocol/socks5.js";
import type { Visit } from "./listener.js";
import { refuseLogin } from "./passwords.js";

const loadUdp = onDemand<typeof import("./udp/socks5.js")>(import.meta.url, "./udp/socks5.js");

const SUCCEEDED = socks.encodeReply(socks.Reply.succeeded);

/** Ends the visit, unless it rejects. `local` is the address that the client connected to; without it, UDP is not served. */
export async function serveSocks5(client: Stream, visit: Visit, local?: Ip): Promise<void> {
  const user = await logIn(client, visit);
  const { command, destination } = await readMessage(client, socks.parseRequest, "client");
  if (command === socks.Command.associate && local) {
    const { serveAssociation } = loadUdp();
    return serveAssociation(client, visit, { user, announced: destination, local });
  }
  if (command !== socks.Command.connect) {
    return turnAway(
      client,
      socks.encodeReply(socks.Reply.commandNotSupported),
      `SOCKS5 command ${command} is not served`,
    );
  }
  if (!destination) {
    return turnAway(client, socks.encodeReply(socks.Reply.addressNotSupported), "its destination is not a valid host");
  }
  visit.become(client, { destination, user, reply: (failure) => client.write(failure ? refusal(failure) : SUCCEEDED) });
}

async function logIn(client: Stream, { gate, source }: Visit): Promise<string | undefined> {
  const offered = await readMessage(client, socks.parseGreeting, "client");
  const { users } = gate;
  // Some clients offer a password alone once they have been given one, needed or not.
  const method = users || !offered.includes(socks.Method.none) ? socks.Method.password : socks.Method.none;
  if (!offered.includes(method)) {
    if (users)
      log.limited(
        "warn",
        "login",
        "refused a client that offered no password, which --auth-file or its --listen URL requires",
      );
    return turnAway(client, socks.encodeChoice(socks.Method.unacceptable), "it offered no usable way to log in");
  }
  await client.write(socks.encodeChoice(method));
  if (method === socks.Method.none) return undefined;

  const { username, password } = await readMessage(client, socks.parseCredentials, "client");
  // Read anew, since a reload may have come meanwhile.
  const refused = users && refuseLogin(gate.users ?? users, username, password, source.host);
  if (refused) return turnAway(client, socks.encodeVerdict(false), refused.message);
  await client.write(socks.encodeVerdict(true));
  return users ? username : undefined;
}

async function turnAway(client: Stream, lastWords: Buffer, why: string): Promise<never> {
  await client.write(lastWords);
  client.close();
  throw new Failure("client", "denied", why);
}

/** That an upstream refused a connection, say, does not mean that the destination did. */
function refusal({ fault, reason }: Failure): Buffer {
  const isAboutDestination = fault === "destination" || fault === "client" || reason === "timeout";
  return socks.encodeReply(isAboutDestination ? socks.replyFor(reason) : socks.Reply.generalFailure);
}
