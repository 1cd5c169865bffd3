import { formatDestination } from "../net/address.js";
import type { Failure } from "../net/failure.js";
import { events } from "../observe/events.js";
import { log } from "../observe/log.js";
import { totals } from "../observe/totals.js";
import type { Wish } from "./aim.js";

export function describeFlow({ source, destination, network }: Wish): string {
  return `${network ? "UDP from " : ""}${formatDestination(source)} to ${formatDestination(destination)}`;
}

/** Logs and counts why a flow was not carried. `name` is the one that it sent, if any. */
export function reportFailure(flow: Wish, { fault, reason, message }: Failure, name?: string): void {
  const line = `${describeFlow(flow)}: ${message}`;
  if (reason === "cancelled" || fault === "client") {
    log.debug(line);
    return;
  }
  totals.unserved[flow.network ?? "tcp"][fault]++;
  log.limited(fault === "destination" ? "info" : "warn", `${flow.network} ${fault} ${reason}`, line);
  const { host, port } = flow.destination;
  const what = `${flow.network ? "UDP" : "a connection"} to port ${port}`;
  events.add("error", `${what} failed: ${message}`, null, name ?? String(host));
}
