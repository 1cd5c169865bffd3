import { Failure } from "../net/failure.js";
import type { Stream } from "../net/stream.js";
import { readMessage } from "../protocol/read.js";
import * as socks from "../protocol/socks4.js";
import type { Request } from "./flow.js";
import type { Users } from "./listener.js";
import { refusal } from "./refusal.js";

const GRANTED = socks.encodeReply(socks.Reply.granted);
const REJECTED = socks.encodeReply(socks.Reply.rejected);

/** Takes a SOCKS4 or SOCKS4a client up to its request. Its user ID proves nothing, and is ignored. */
export async function acceptSocks4(client: Stream, users: Users | undefined): Promise<Request> {
  const { command, destination } = await readMessage(client, socks.parseRequest, "client");
  if (!users && command === socks.Command.connect && destination) {
    return { destination, user: undefined, reply: (failure) => client.write(failure ? REJECTED : GRANTED) };
  }
  await client.write(REJECTED);
  client.close();
  if (users)
    throw refusal("socks4", "refused a SOCKS4 client, which cannot give the password that --auth-file requires");
  throw new Failure(
    "client",
    "denied",
    destination ? `SOCKS4 command ${command} is not served` : "its destination is not a valid host",
  );
}
