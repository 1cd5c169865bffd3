// Whether anything has changed, asked of the kernel itself. Starting nft and ip is too dear for a gateway at rest.
import { askKernel } from "../../net/links.js";
import { firstBody } from "../../protocol/netlink/message.js";
import { getGeneration, getTable, listChain, NETLINK_NETFILTER } from "../../protocol/netlink/nftables.js";
import { listRoutes, listRules, NETLINK_ROUTE } from "../../protocol/netlink/routing.js";
import { ROUTING_TABLES } from "./routing.js";
import { TABLE_NAME } from "./ruleset.js";

/** It holds the generation of the whole firewall. */
const NETFILTER_HEAD = 4;

/** It stays the same while the firewall, the routing rules and the routes of --setup do. Undefined if that is unknown. */
export function glance(): string | undefined {
  const questions = ([4, 6] as const).flatMap((family) => [
    listRules(family),
    ...ROUTING_TABLES.map((table) => listRoutes(family, table)),
  ]);
  return unlessRefused(() => [
    askKernel(NETLINK_NETFILTER, getGeneration()),
    ...questions.map((question) => askKernel(NETLINK_ROUTE, question)),
  ]);
}

/** It changes whenever the table is loaded, even with the same rules, because the kernel numbers them afresh. */
export function rulesIdentity(): string | undefined {
  return unlessRefused(() =>
    [getTable(TABLE_NAME), listChain(TABLE_NAME, "refuse")].map((question) =>
      firstBody(askKernel(NETLINK_NETFILTER, question)).subarray(NETFILTER_HEAD),
    ),
  );
}

function unlessRefused(ask: () => Buffer[]): string | undefined {
  try {
    return Buffer.concat(ask()).toString("latin1");
  } catch {
    return undefined;
  }
}
