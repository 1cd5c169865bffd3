import type { StatsSource } from "../observe/view.js";
import type { Member } from "../schedule/member.js";
import { Standing, standingOf } from "../schedule/order.js";
import { Site } from "../schedule/sites.js";
import type { Services } from "./connection.js";

/** The gateway as the statistics see it. */
export function statsSource({ scheduler, connections, udpFlows }: Services): StatsSource {
  return {
    upstreams: () => scheduler.ranking(),
    direct: scheduler.direct.counters,
    stateOf(upstream) {
      const occasion = { site: new Site(""), family: 4, now: performance.now() } as const;
      const standing = standingOf(upstream as Member, scheduler.pool, occasion);
      if (standing === Standing.good) return "good";
      return standing === Standing.out ? "out" : "doubted";
    },
    load: () => ({
      connections: connections.size,
      mostConnections: connections.limit,
      udpFlows: udpFlows.size,
      mostUdpFlows: udpFlows.limit,
    }),
  };
}
