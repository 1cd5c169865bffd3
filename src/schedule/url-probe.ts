import type { Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { Client } from "undici";
import { toDuplex } from "../net/duplex.js";
import { Failure, messageOf } from "../net/failure.js";
import { serverIdentity } from "../net/tls.js";
import { VERSION } from "../observe/version.js";
import { hostTrust } from "../upstream/tls-dialer.js";
import type { Attempt } from "./attempt.js";

/** Waits for the head of a response to GET. A success or a redirect passes; the body is not read. */
export async function probeUrl(attempt: Attempt, url: URL): Promise<void> {
  const secureContext = url.protocol === "https:" ? hostTrust() : undefined;
  const tunnel = toDuplex(await attempt.run(undefined, undefined));
  const identity = serverIdentity(attempt.target.host);
  const socket = secureContext ? connectTls({ socket: tunnel, secureContext, ...identity }) : (tunnel as Socket);
  const client = new Client(url.origin, { connect: (_options, done) => queueMicrotask(() => done(null, socket)) });
  socket.on("error", () => {});
  try {
    const request = { method: "GET", path: url.pathname + url.search, headers: { "user-agent": `turnout/${VERSION}` } };
    const { statusCode, body } = await attempt.scope.within(client.request(request));
    body.on("error", () => {});
    if (statusCode >= 400) throw new Failure("destination", "other", `the site answered ${statusCode}`);
  } catch (error) {
    throw error instanceof Failure ? error : new Failure("destination", "other", messageOf(error));
  } finally {
    void client.destroy();
    tunnel.destroy();
  }
}
