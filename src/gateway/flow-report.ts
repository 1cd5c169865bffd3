import { formatDestination } from "../net/address.js";
import type { Failure } from "../net/failure.js";
import { log } from "../observe/log.js";
import { totals } from "../observe/totals.js";
import type { Wish } from "./aim.js";

export function describeFlow({ source, destination, network }: Wish): string {
  return `${network ? "UDP from " : ""}${formatDestination(source)} to ${formatDestination(destination)}`;
}

/** Logs and counts why a flow was not carried. */
export function reportFailure(flow: Wish, { fault, reason, message }: Failure): void {
  const line = `${describeFlow(flow)}: ${message}`;
  if (reason !== "cancelled" && fault !== "client") totals.unserved[flow.network ?? "tcp"][fault]++;
  if (reason === "cancelled" || fault === "client") log.debug(line);
  else log.limited(fault === "destination" ? "info" : "warn", `${flow.network} ${fault} ${reason}`, line);
}
