// What a SOCKS5 client says before its request.
import type { Endpoint } from "../net/address.js";
import { Failure } from "../net/failure.js";
import type { Stream } from "../net/stream.js";
import { ask } from "../protocol/read.js";
import * as socks from "../protocol/socks5.js";

/** A user name with this ending is sent as `NAME|tcp|ADDRESS|PORT`, as tun2proxy does. */
export const INFO = "+info";
/** The most that takes the place of `INFO`. */
export const LONGEST_INFO = "|tcp||65535".length + 39;

/** Methods that nobody implements, which tun2proxy offers so that its greeting is not one that filters know. */
const PADDING = [0x04, 0x64];

/** The greeting and the login. */
export class Introduction {
  readonly greeting: Buffer;
  private readonly credentials: socks.Credentials | undefined;
  /** Connections whose login names the client, and so waits for the request. */
  private readonly unfinished: WeakSet<Stream> | undefined;

  constructor(credentials: socks.Credentials | undefined, isPadded: boolean) {
    const methods = [socks.Method.none, ...(isPadded ? PADDING : []), ...(credentials ? [socks.Method.password] : [])];
    this.greeting = socks.encodeGreeting(methods);
    this.credentials = credentials;
    this.unfinished = credentials?.username.endsWith(INFO) ? new WeakSet() : undefined;
  }

  /** The part that is the same for every flow. */
  async begin(stream: Stream): Promise<void> {
    const method = await ask(stream, this.greeting, socks.parseChoice);
    if (method === socks.Method.none) return;
    if (method !== socks.Method.password || !this.credentials) throw unacceptable();
    if (this.unfinished) this.unfinished.add(stream);
    else await logIn(stream, this.credentials);
  }

  /** The rest. Undefined if there is none. */
  finish(stream: Stream, network: "tcp" | "udp", client: Endpoint | undefined): Promise<void> | undefined {
    if (!this.credentials || !this.unfinished?.delete(stream)) return undefined;
    const { username, password } = this.credentials;
    const parts = [username.slice(0, -INFO.length), network, client?.host ?? "0.0.0.0", client?.port ?? 0];
    return logIn(stream, { username: parts.join("|"), password });
  }
}

async function logIn(stream: Stream, credentials: socks.Credentials): Promise<void> {
  if (!(await ask(stream, socks.encodeCredentials(credentials), socks.parseVerdict))) {
    throw new Failure("upstream", "denied", 'it rejected "socks username" and "socks password"');
  }
}

export function unacceptable(): Failure {
  return new Failure("upstream", "denied", 'it wants a login; set "socks username" and "socks password"');
}
