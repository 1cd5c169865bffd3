import type { StatsSource } from "../observe/view.js";
import type { Member } from "../schedule/member.js";
import { typicalOccasion } from "../schedule/outlook.js";
import { stateOf } from "../schedule/reasons.js";
import { listViews } from "./lists/views.js";
import type { Services } from "./services.js";

/** The gateway as the statistics see it. */
export function statsSource(services: Services): StatsSource {
  const { scheduler, connections, udpFlows } = services;
  return {
    upstreams: () => scheduler.ranking(),
    direct: scheduler.direct.counters,
    stateOf: (upstream) =>
      stateOf(upstream as Member, scheduler.pool, typicalOccasion(scheduler.pool, performance.now())),
    lists: () => listViews(services.router.config.rules.lists, (url) => services.refresher?.view(url)),
    load: () => ({
      connections: connections.size,
      mostConnections: connections.limit,
      udpFlows: udpFlows.size,
      mostUdpFlows: udpFlows.limit,
    }),
  };
}
