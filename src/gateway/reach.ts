// Which addresses a client may reach.
import type { Flow } from "../intake/flow.js";
import { refusal } from "../intake/refusal.js";
import { asFailure, Failure } from "../net/failure.js";
import type { Ip, Prefix } from "../net/ip.js";
import { isHostOnly, isInternal, isThisHost } from "../net/locality.js";
import type { Target } from "../upstream/upstream.js";

export type Resolve = (name: string) => Promise<readonly Ip[]>;

/**
 * What listens on loopback, or next door on a link, trusts connections from this host. Others must not borrow that,
 * and a client from the Internet must not borrow the trust of a private network either.
 */
export function guard(ip: Ip, source: Ip, reach: Flow["reach"], allowed: readonly Prefix[]): Failure | undefined {
  const isBarred =
    reach === "public"
      ? isInternal(ip)
      : reach !== "any" && isHostOnly(ip) && (reach === "remote" || !isThisHost(source));
  if (!isBarred || allowed.some((prefix) => prefix.contains(ip))) return undefined;
  const what = reach === "public" ? `${ip}, which is private or this host's own` : `this host's ${ip}`;
  return refusal(
    "allow-dest",
    `refused to connect ${source} to ${what}; --allow-dest ${ip}/${ip.bits} would permit it`,
  );
}

/**
 * An upstream resolves names by itself, perhaps to this very host. So it is given an address that has been checked,
 * and which a name server cannot change afterwards. IPv4 is preferred, since every upstream has that.
 */
export async function withCheckedAddress(target: Target, resolve: Resolve): Promise<Target> {
  if (typeof target.host !== "string") return { ...target, isChecked: true };
  const found = await resolve(target.host).catch((error: unknown) => {
    const { fault, reason, message } = asFailure(error);
    throw new Failure(fault === "upstream" ? "destination" : fault, reason, message);
  });
  let forbidden: Failure | undefined;
  for (const host of found.toSorted((one, other) => one.family - other.family)) {
    forbidden = target.guard?.(host);
    if (!forbidden) return { ...target, host, isChecked: true };
  }
  throw forbidden;
}
