// Clients that keep every transport busy.
import { setTimeout as sleep } from "node:timers/promises";
import { eventually } from "../support/index.js";
import { planStream, TcpFlow } from "./tcp-flow.js";
import { planDatagrams, UdpFlow } from "./udp-flow.js";

const NETWORKS = {
  tcp: { Kind: TcpFlow, plan: planStream, clients: 2 },
  udp: { Kind: UdpFlow, plan: planDatagrams, clients: 1 },
};

/** Each of `transports` with each network that it carries, and the ways in for that. */
const routes = ({ ways }, transports) =>
  transports.flatMap((transport) =>
    Object.entries(NETWORKS)
      .filter(([network]) => transport[network])
      .map(([network, how]) => ({
        ...{ ...how, network, transport },
        ways: ways.filter((way) => way[network] && (transport.ipv6 || !way.ipv6)),
      })),
  );

/** Runs until `isOver()`, and then until its flows have ended. */
export function runTraffic(soak, isOver) {
  for (const what of ["resets by a client", "resets by a site", "stalls by a client"]) soak.ledger.expect(what);
  const clients = routes(soak, soak.transports).flatMap(({ Kind, plan, clients, network, transport, ways }) => {
    for (const what of [`out by ${transport.name}`, ...ways.map(({ name }) => `in by ${name}`)]) {
      soak.ledger.expect(`${network.toUpperCase()} ${what}`);
    }
    return Array.from({ length: clients }, async () => {
      const random = soak.newRandom();
      while (!isOver()) {
        await new Kind(soak, ways[random(ways.length)], transport, plan(random, transport)).run();
        await sleep(random(500));
      }
    });
  });
  return Promise.all(clients);
}

/** Waits until each of `transports` carries a flow again. From then on none may be lost. */
export function awaitRecovery(soak, transports) {
  const waits = routes(soak, transports).map(async ({ Kind, network, transport, ways }) => {
    const works = async () => (await new Kind(soak, ways[0], transport).run()) || sleep(200, false);
    await eventually(works, `${network} by ${transport.name} to work again`, 120_000).catch((error) =>
      soak.ledger.fail("lost", error.message),
    );
  });
  return Promise.all(waits);
}
