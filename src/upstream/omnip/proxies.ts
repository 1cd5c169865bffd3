// The schemes in which each stream begins with an ordinary proxy handshake.
import { type Destination, formatDestination } from "../../net/address.js";
import { Failure } from "../../net/failure.js";
import { parseResponseHead } from "../../protocol/http.js";
import { encodeRequestHead } from "../../protocol/http-message.js";
import { ask } from "../../protocol/read.js";
import { encodeRequest, FIXED_LENGTH } from "../../protocol/socks4.js";
import { refusal } from "../http/proxy-client.js";
import type { Blueprint, Fields } from "../protocol.js";
import type { Handshake } from "../proxy.js";
import { handshake as socks4Handshake } from "../socks4.js";
import { stepByStep } from "../socks5.js";
import { Introduction } from "../socks5-handshake.js";
import { omnipBlueprint } from "./settings.js";

/** omnip takes a request from one read. The user ID's end is left out as it does, lest that byte come late. */
const SOCKS4 = socks4Handshake("", (command, to, userId) => {
  const request = encodeRequest(command, to, userId);
  return request.length === FIXED_LENGTH + 1 ? request.subarray(0, FIXED_LENGTH) : request;
});

const NO_IPV6 = new Failure("destination", "unsupported-address", "http+quic cannot ask for an IPv6 address");

const CONNECT: Handshake = {
  pipelined: false,
  async request(stream, to) {
    if (!fitsConnect(to)) throw NO_IPV6;
    const target = formatDestination(to);
    const request = encodeRequestHead({ method: "CONNECT", target, headers: [["Host", target]] });
    const head = await ask(stream, request, parseResponseHead);
    if (head.status < 200 || head.status >= 300) throw refusal(head);
  },
};

export const socks5 = (fields: Fields) => speaking(stepByStep(new Introduction(undefined, false)), fields);
export const socks4 = (fields: Fields) => speaking(SOCKS4, fields);

export async function http(fields: Fields): Promise<Blueprint> {
  return { ...(await speaking(CONNECT, fields)), serves: fitsConnect };
}

/** omnip misreads the port after an IPv6 address, and would connect to port 80. */
function fitsConnect({ host }: Destination): boolean {
  return typeof host === "string" || host.family === 4;
}

function speaking(handshake: Handshake, fields: Fields): Promise<Blueprint> {
  return omnipBlueprint(fields, "tcp", (tunnel) => ({
    connect: (to, scope) =>
      tunnel.stream(scope, async (stream) => {
        await handshake.greet?.(stream);
        await handshake.request(stream, to, undefined);
      }),
  }));
}
