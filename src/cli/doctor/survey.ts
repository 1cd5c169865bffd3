// Reads all that the checks judge. They themselves ask the system nothing.
import type { Profile } from "../../gateway/doctor/profile.js";
import type { Trial } from "../../gateway/doctor/trials.js";
import { messageOf } from "../../net/failure.js";
import { type Firewall, readFirewall } from "../../system/firewall/read.js";
import { sysctl } from "../../system/proc.js";
import { hasRoutes, hasRoutingRule, type Link, readLinks } from "../../system/routes.js";
import { LOCK_NAME } from "../../system/setup/lock.js";
import { ROUTING_TABLES } from "../../system/setup/routing.js";
import { abstractSockets, type Bound, boundSockets } from "../../system/sockets.js";
import { hasTool } from "../../system/tools.js";
import { type Journey, journeysOf } from "./journeys.js";

export interface Subject {
  /** Absent if no gateway was found and there are no settings. */
  readonly profile: Profile | undefined;
  /** The running gateway's, as this process sees it: 0 if it cannot. */
  readonly pid?: number;
  readonly trials: readonly Trial[];
  /** What would keep a gateway with these settings from starting. */
  readonly errors: readonly string[];
  /** A gateway runs that was not asked: another user's, or one on other ports. */
  readonly hasStranger: boolean;
  /** The gateways that were asked in vain, as they look from outside. */
  readonly unanswered: ReadonlyArray<{
    readonly pid: number;
    readonly descriptors: { readonly used: number; readonly limit: number };
  }>;
}

export interface Survey extends Subject, Firewall {
  readonly links: readonly Link[];
  readonly sockets: readonly Bound[];
  /** Absent if the rules or the routes could not be followed. */
  readonly journeys: readonly Journey[] | undefined;
  /** The uplinks whose IPv6 routes the kernel would stop learning, and forget, if forwarding were turned on. */
  readonly learners: readonly string[];
  readonly hasNft: boolean;
  readonly tunHasRoutes: boolean;
  readonly setupLeft: { readonly hasRouting: boolean; readonly hasOwner: boolean };
  /** Zero where no connections are tracked. */
  readonly conntrack: { readonly used: number; readonly limit: number };
}

export async function survey(subject: Subject): Promise<Survey> {
  const { tables, gaps } = await readFirewall();
  const tun = subject.profile?.tun;
  const known: Survey = {
    ...subject,
    tables,
    gaps,
    links: [],
    sockets: boundSockets(),
    journeys: undefined,
    learners: [],
    hasNft: hasTool("nft"),
    tunHasRoutes: false,
    setupLeft: { hasRouting: false, hasOwner: abstractSockets().some(({ name }) => name === LOCK_NAME) },
    conntrack: { used: sysctl("netfilter/nf_conntrack_count"), limit: sysctl("netfilter/nf_conntrack_max") },
  };
  if (!hasTool("ip")) return { ...known, gaps: [...gaps, { cause: "ip is not installed", install: "iproute2" }] };
  // A host without a tool has few rules of its kind, but one that fails may hide any.
  const isLegible = gaps.every(({ install }) => install !== undefined);
  try {
    const links = await readLinks();
    return {
      ...known,
      links,
      learners: links
        .filter(
          ({ name, exits }) => exits.some(({ family }) => family === 6) && sysctl(`ipv6/conf/${name}/accept_ra`) === 1,
        )
        .map(({ name }) => name),
      journeys: tables && isLegible ? await journeysOf({ ...known, links }, tables) : undefined,
      tunHasRoutes: !!tun && links.some(({ name }) => name === tun) && (await hasRoutes(tun)),
      setupLeft: { ...known.setupLeft, hasRouting: await hasRoutingRule(ROUTING_TABLES[0] ?? 0) },
    };
  } catch (error) {
    return { ...known, gaps: [...gaps, { cause: messageOf(error) }] };
  }
}
