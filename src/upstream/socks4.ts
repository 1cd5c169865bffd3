import { type Destination, formatDestination } from "../net/address.js";
import { Failure } from "../net/failure.js";
import type { Scope } from "../net/scope.js";
import { ask } from "../protocol/read.js";
import * as socks from "../protocol/socks4.js";
import { addressesOf } from "./addresses.js";
import type { Protocol } from "./protocol.js";
import { type Handshake, ProxyUpstream } from "./proxy.js";
import type { Host, Target } from "./upstream.js";

export const socks4: Protocol = version("socks4", "SOCKSv4", false);
export const socks4a: Protocol = version("socks4a", "SOCKSv4a", true);

function version(name: string, label: string, takesNames: boolean): Protocol {
  return {
    names: [name, label.toLowerCase()],
    label,
    keys: { "socks username": "credential" },
    url: { defaultPort: 1080, login: ["socks username"] },
    configure(fields) {
      const server = fields.address();
      const userId = fields.text("socks username") ?? "";
      if (userId.includes("\0") || Buffer.byteLength(userId) > socks.LONGEST_TEXT) {
        fields.fail("socks username", `a SOCKS4 user ID has at most ${socks.LONGEST_TEXT} bytes, and none is zero`);
      }
      return {
        address: formatDestination(server),
        details: { user_id: userId },
        credentials: userId,
        serves: ({ host }) => typeof host === "string" || host.family === 4,
        create(dialer, host) {
          const proxy = new ProxyUpstream(server, dialer, handshake(userId));
          return {
            pipelined: false,
            prepare: (scope) => proxy.prepare(scope),
            connect: async (to, scope, prepared) =>
              proxy.connect(
                takesNames && typeof to.host === "string" ? to : await inIpv4(to, host, scope),
                scope,
                prepared,
              ),
            close: () => proxy.close(),
          };
        },
      };
    },
  };
}

/** Prefers the address that the client asked for to a lookup of the name that was sniffed. */
async function inIpv4({ host, port, original }: Target, local: Host, scope: Scope): Promise<Destination> {
  const addresses = await addressesOf(original?.family === 4 ? original : host, local, scope);
  const address = addresses.find(({ family }) => family === 4);
  if (!address) throw new Failure("destination", "unsupported-address", `SOCKS4 needs an IPv4 address for ${host}`);
  return { host: address, port };
}

export function handshake(userId: string, encode = socks.encodeRequest): Handshake {
  return {
    pipelined: false,
    async request(stream, to) {
      const code = await ask(stream, encode(socks.Command.connect, to, userId), socks.parseReply);
      if (code === socks.Reply.granted) return;
      if (code === socks.Reply.rejected) throw new Failure("destination", "other", 'it answered "rejected or failed"');
      if (code === socks.Reply.noIdentd || code === socks.Reply.wrongUser) {
        throw new Failure("upstream", "denied", 'it did not accept the user ID; check "socks username"');
      }
      throw new Failure("upstream", "protocol", `what it sent is a SOCKS4 reply with code ${code}`);
    },
  };
}
