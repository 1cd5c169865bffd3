// A source or a mark only selects among routing rules. Where the rule is missing or its table is empty, as it is once
// its link has gone down, the kernel goes on to the main table and so to another link.
import { type Egress, findRoute } from "../net/egress.js";
import { Failure } from "../net/failure.js";
import type { Ip } from "../net/ip.js";
import { interfaceHas, isOnLink, isThisHost } from "../net/locality.js";

/** The tables "default" and "main", which the kernel's own rules lead to. */
const LAST_TABLES = [253, 254];

/** Adds the interface that the link's own route leads to now, so that an open flow cannot stray later either. */
export function keepToOwnRoute(to: Ip, egress: Egress): Egress | Failure {
  if (isThisHost(to)) return egress;
  const route = findRoute(to, egress);
  if (route instanceof Failure) return route;
  const { table, device } = route;
  const isOwn = !LAST_TABLES.includes(table) || isOnLink(to) || (egress.source && interfaceHas(device, egress.source));
  if (isOwn) return { ...egress, device };
  const fix = 'add an "ip rule" and a route for this link, or give it an "interface"';
  return new Failure(
    "upstream",
    "network-unreachable",
    `only the main table has a route to ${to}, by ${device}; ${fix}`,
  );
}
