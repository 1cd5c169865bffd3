// Captured traffic that the kernel's routing does not deliver.
import type { Diversion } from "../../../system/firewall/model.js";
import type { Trip } from "../../../system/firewall/trip.js";
import type { Link } from "../../../system/routes.js";
import { PacketMark, ROUTING_BITS } from "../../../system/setup/marks.js";
import { ROUTING_TABLES } from "../../../system/setup/routing.js";
import { shell } from "../../quoting.js";
import { replacing } from "../commands.js";
import type { Finding } from "../finding.js";
import { deliveryRoutes, markRule } from "../new-rules.js";
import type { Survey } from "../survey.js";
import { entersTun, fromClients, isCaptured, journeysOfKind, judged, listenersFor } from "../traffic.js";

const check = "routing";

export function* routing(survey: Survey): Generator<Finding> {
  for (const journey of fromClients(survey, "TCP", "UDP", "DNS")) {
    const { link } = journey;
    if (!link) continue;
    yield* judged(journey, (trip) => {
      const { diversion, route } = trip;
      if (!diversion || route.kind === "local" || listenersFor(trip, survey).length === 0) return undefined;
      if (diversion.kind === "tproxy")
        return route.kind === "forged" ? forged(link) : undelivered(trip, diversion, link);
      if (route.kind !== "forged") return undefined;
      const commands = [shell("sysctl", `net/ipv4/conf/${link.name}/route_localnet=1`)];
      return {
        check,
        level: "failure",
        message: "it is sent to loopback, which the kernel refuses from a link",
        commands,
      };
    });
  }
  yield* markedInVain(survey);
  yield* answers(survey);
}

/** This host's traffic, and all that is for the TUN interface of --setup, is captured by a mark and a route. */
function* markedInVain(survey: Survey): Generator<Finding> {
  const { profile } = survey;
  if (profile?.setup && !profile.process) return;
  const journeys = journeysOfKind(survey, "TCP", "DNS");
  const tproxied = journeys
    .flatMap(({ trips }) => trips)
    .filter((trip) => trip.diversion?.kind === "tproxy" && isCaptured(trip, survey));
  for (const journey of journeys) {
    const device = journey.link?.name ?? "lo";
    yield* judged(journey, (trip) => {
      const { mark, route, diversion, markedIn } = trip;
      if (diversion || !markedIn || route.kind !== "out" || entersTun(trip, survey)) return undefined;
      const message = "it is marked for the gateway, but the ip rule for that mark is missing or overruled";
      if (profile?.setup && mark & ROUTING_BITS) {
        const table = ROUTING_TABLES[mark & PacketMark.toTun ? 1 : 0] ?? 0;
        return { check, level: "failure", message, commands: [markRule(journey.family, mark, device, table)] };
      }
      const port = journey.link ? undefined : tproxied.find((other) => other.mark === mark)?.diversion?.port;
      return port
        ? { check, level: "failure", message, commands: deliveryRoutes(journey.family, mark, device, port) }
        : undefined;
    });
  }
}

function undelivered({ mark, source }: Trip, { rule, port }: Diversion, link: Link): Finding {
  const routes = deliveryRoutes(source.family, mark || port, link.name, port);
  if (mark !== 0) {
    const message = "TPROXY takes it, but no ip rule and local route deliver its mark to this host";
    return { check, level: "failure", message, commands: routes };
  }
  const marking =
    rule.chain.table.tool === "nft"
      ? rule.text.replace(/\btproxy( ip6?)?( to \S+)?/, `$& meta mark set ${port}`)
      : rule.text.replace(/--tproxy-mark \S+/, `--tproxy-mark ${port}`);
  const message = "TPROXY takes it, but sets no mark by which an ip rule could deliver it to this host";
  return { check, level: "failure", message, commands: [replacing(rule, marking), ...routes] };
}

/** The way back is looked up as if from loopback, and the rule for that comes first. */
function forged({ addresses }: Link): Finding {
  const networks = addresses.filter(({ ip }) => ip.family === 4).map(({ network }) => String(network));
  const message =
    "the check of its source (rp_filter, src_valid_mark) uses TPROXY's mark, finds the client local, and drops it";
  const commands = networks.map((network) =>
    shell("ip", "-4", "rule", "add", "iif", "lo", "to", network, "table", "main"),
  );
  return { check, level: "failure", message, commands };
}

function* answers(survey: Survey): Generator<Finding> {
  const tun = survey.links.find(({ name }) => name === survey.profile?.tun);
  const asked = fromClients(survey, "TCP").filter(({ trips }) => trips.some((trip) => entersTun(trip, survey)));
  for (const journey of journeysOfKind(survey, "TUN answer")) {
    if (!tun || !asked.some(({ link, family }) => link === journey.link && family === journey.family)) continue;
    // Even a loose filter drops what comes from an interface that has no address.
    const hasAddress = tun.addresses.some(({ ip }) => ip.family === 4);
    const commands = [
      shell("sysctl", `net/ipv4/conf/${tun.name}/rp_filter=2`),
      ...(hasAddress ? [] : [shell("ip", "address", "add", "169.254.208.1/32", "dev", tun.name, "scope", "host")]),
    ];
    const message = `rp_filter drops the answers that come from ${tun.name}`;
    yield* judged(journey, ({ route }) =>
      route.kind === "forged" ? { check, level: "failure", message, commands } : undefined,
    );
  }
}
