import { type Destination, parseDestination } from "../net/address.js";
import { Ip } from "../net/ip.js";
import { isThisHost } from "../net/locality.js";
import type { Scheme } from "./listener.js";

/** `tcp://ADDRESS?to=HOST:PORT`: every client goes to one destination, by the same rules as any other flow. */
export const portForward: Scheme<Destination> = {
  configure({ at, text, fail }) {
    const to = parseDestination(text("to") ?? "") ?? fail("expected ?to=HOST:PORT or ?to=[IPV6]:PORT");
    const isHere = to.host instanceof Ip && (to.host.equals(at.host) || (at.host.isAny && isThisHost(to.host)));
    return isHere && to.port === at.port ? fail('"to" is the listener itself; forward to another address') : to;
  },
  open: (gate) =>
    gate.listenTcp((client, { peer }) => {
      gate
        .enter(peer, client)
        ?.become(client, { destination: gate.own, user: undefined, reply: undefined, reach: "any" });
    }),
};
