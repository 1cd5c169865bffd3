// An imagined packet's whole way through this host: the firewall's hooks, with the kernel's routing between them.
import type { FindRoute, Route } from "../routes.js";
import type { Hook, Packet, Table } from "./model.js";
import { throughHook } from "./walk.js";

export interface Trip extends Packet {
  /** Where it ends up if nothing drops it. */
  readonly route: Route;
}

/** Every trip that `packet` could have. It is this host's own unless it has an `inDevice`. Throws `TooIntricate`. */
export async function tripsOf(packet: Packet, tables: readonly Table[], findRoute: FindRoute): Promise<Trip[]> {
  const pass = (packets: Packet[], hook: Hook, withNat = true) =>
    packets.flatMap((each) => throughHook(tables, hook, each, withNat));

  function arriving(routed: Packet, route: Route): Packet[] {
    if (route.kind === "local") return pass([routed], "input");
    return route.kind === "out"
      ? pass(pass([{ ...routed, outDevice: route.device }], "forward"), "postrouting")
      : [routed];
  }

  function leaving(routed: Packet, route: Route): Packet[] {
    if (route.kind !== "local" && route.kind !== "out") return [routed];
    const sent = pass([{ ...routed, outDevice: route.device }], "postrouting");
    if (route.kind === "out") return sent;
    const looped = sent.map((each) => ({ ...each, inDevice: "lo", outDevice: "" }));
    return pass(pass(looped, "prerouting", false), "input", false);
  }

  const trips: Trip[] = [];
  if (packet.inDevice !== "") {
    for (const each of pass([packet], "prerouting")) {
      const route = await findRoute(each);
      trips.push(...arriving(each, route).map((ended) => ({ ...ended, route })));
    }
    return trips;
  }
  const first = await findRoute(packet);
  if (first.kind !== "local" && first.kind !== "out") return [{ ...packet, route: first }];
  for (const each of pass([{ ...packet, outDevice: first.device, source: first.source ?? packet.source }], "output")) {
    const isRoutedAgain = each.diversion !== undefined || each.markedIn?.hook?.type === "route";
    const route = isRoutedAgain ? await findRoute(each) : first;
    trips.push(...leaving(each, route).map((ended) => ({ ...ended, route })));
  }
  return trips;
}
