// What every lookup does, however it reaches a name server.
import { canonicalName } from "../net/address.js";
import { messageOf } from "../net/failure.js";
import { Ip } from "../net/ip.js";
import { type Found, unresolved } from "./resolver.js";

/** How long one family's answer waits for the other's (RFC 8305). */
const OTHER_FAMILY_MS = 50;

export interface AddressRecord {
  readonly address: string;
  /** In seconds. */
  readonly ttl: number;
}

/** Asks for a single label under each of the `search` domains in turn, and last for the name as it is. */
export async function searchFor(
  givenName: string,
  search: readonly string[],
  find: (name: string) => Promise<Found>,
): Promise<Found> {
  const name = canonicalName(givenName);
  let cause: unknown;
  for (const candidate of givenName.includes(".") ? [name] : [...search.map((domain) => `${name}.${domain}`), name]) {
    try {
      return await find(candidate);
    } catch (error) {
      cause = error;
    }
  }
  throw unresolved(messageOf(cause));
}

/** Joins the answers for each family. A question that finds no address must reject. */
export async function gather(questions: ReadonlyArray<Promise<AddressRecord[]>>): Promise<Found> {
  await Promise.any(questions).catch(({ errors }: AggregateError) => Promise.reject(errors[0]));
  const late = new Promise<[]>((resolve) => setTimeout(resolve, OTHER_FAMILY_MS, []).unref());
  const records = (await Promise.all(questions.map((each) => Promise.race([each.catch(() => []), late])))).flat();
  return {
    addresses: records.flatMap(({ address }) => Ip.parse(address) ?? []),
    ttlMs: 1000 * Math.min(...records.map(({ ttl }) => ttl)),
  };
}
