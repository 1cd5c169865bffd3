// The metrics of the gateway as a whole.
import { drops } from "../../net/udp/drops.js";
import { totals } from "../totals.js";
import type { Load } from "../view.js";
import { by, counter, type Family, gauge, histogram } from "./family.js";

export function gatewayFamilies(load: Load): Family[] {
  return [
    histogram("turnout_connect_seconds", "From a TCP flow's first attempt until the winner said connected.", [
      [{}, totals.connect],
    ]),
    histogram("turnout_first_byte_seconds", "From a flow's first attempt to the answer to its TLS hello.", [
      [{}, totals.firstByte],
    ]),
    counter("turnout_hedges", "Attempts that were started beside a late one.", by("outcome", totals.hedges)),
    counter("turnout_unserved_flows", "Flows for which no way could be opened.", [
      ...by("fault", totals.unserved.tcp, { network: "tcp" }),
      ...by("fault", totals.unserved.udp, { network: "udp" }),
    ]),
    counter("turnout_policy_decisions", "Where flows were told to go.", [
      ...by("decision", totals.byRules, { decider: "rules" }),
      ...by("decision", totals.byScript, { decider: "script" }),
    ]),
    counter("turnout_refusals", "Clients and requests that were turned away.", by("reason", totals.refusals)),
    counter("turnout_dns_queries", "Queries from clients.", by("handling", totals.dnsQueries)),
    counter("turnout_udp_dropped", "Datagrams that went no further.", by("reason", drops)),
    counter("turnout_reloads", "Reloads of the settings.", by("outcome", totals.reloads)),
    gauge("turnout_last_reload_successful", "0 if the last reload failed.", Number(!totals.lastReloadFailed)),
    gauge("turnout_connections", "What counts against --max-connections.", load.connections),
    gauge("turnout_max_connections", "The limit on connections.", load.mostConnections),
    gauge("turnout_udp_flows", "What counts against --max-udp-flows.", load.udpFlows),
    gauge("turnout_max_udp_flows", "The limit on UDP flows.", load.mostUdpFlows),
  ];
}
