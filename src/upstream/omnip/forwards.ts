// The schemes in which the server sends everything to one place, which the client can neither choose nor learn.
import { canonicalName, type Destination, formatDestination, parseDestination } from "../../net/address.js";
import { Failure } from "../../net/failure.js";
import type { Blueprint, Fields } from "../protocol.js";
import type { Target } from "../upstream.js";
import { StreamedDatagrams } from "./datagrams.js";
import { omnipBlueprint } from "./settings.js";

const NO_TCP = new Failure("destination", "unsupported-address", "udp+quic carries no TCP");
/** The scheduler heeds `serves`, but a chain asks whatever that says. */
const ELSEWHERE = new Failure("destination", "unsupported-address", 'the destination is not in its "omnip to"');

export async function tcp(fields: Fields): Promise<Blueprint> {
  const serves = readDestinations(fields);
  const blueprint = await omnipBlueprint(fields, "tcp", (tunnel) => ({
    check: tunnel.logIn,
    async connect(to, scope) {
      if (!serves(to)) throw ELSEWHERE;
      // Otherwise the server would not connect until the client speaks, which some never do first.
      return tunnel.stream(scope, (stream) => stream.announce());
    },
  }));
  return { ...blueprint, serves, checksItself: true };
}

export async function udp(fields: Fields): Promise<Blueprint> {
  const serves = readDestinations(fields);
  const blueprint = await omnipBlueprint(fields, "udp", (tunnel) => ({
    check: tunnel.logIn,
    connect: () => Promise.reject(NO_TCP),
    async associate(to, scope) {
      if (!serves(to)) throw ELSEWHERE;
      const datagrams = await tunnel.use(scope, (connection) => new StreamedDatagrams(connection));
      scope.onAbort(() => datagrams.close());
      return datagrams;
    },
  }));
  return { ...blueprint, serves, checksItself: true, carriesUdp: true, isUdpOnly: true };
}

/** Which flows the user wants to end up in that place. */
function readDestinations(fields: Fields): (to: Target) => boolean {
  const text = fields.text("omnip to") ?? "";
  if (text.toLowerCase() === "any") return () => true;
  const problem =
    "the server sends every flow to one place; name the destinations that mean it, as HOST:PORT, or write any";
  const keys = new Set(
    text.split(/[\s,]+/).map((item) => keyOf(parseDestination(item) ?? fields.fail("omnip to", problem))),
  );
  return ({ host, port, original }) =>
    keys.has(keyOf({ host, port })) || (original !== undefined && keys.has(keyOf({ host: original, port })));
}

function keyOf({ host, port }: Destination): string {
  return formatDestination({ host: typeof host === "string" ? canonicalName(host) : host, port });
}
