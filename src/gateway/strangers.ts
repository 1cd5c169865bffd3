// Who gives way among the clients that have yet to finish a handshake or to log in.
import type { Endpoint } from "../net/address.js";
import { subscriberOf } from "../net/locality.js";
import type { Cuttable } from "./connections.js";

/** So many from one place are a crowd. */
const CROWD = 8;
/** Bounds the work for one newcomer. */
const MOST_COMPARED = 1024;

export interface Stranger extends Cuttable {
  readonly source: Endpoint;
  /** One that has turned false leaves its set when that is next looked through. */
  readonly isStranger: boolean;
}

/**
 * Cuts the oldest of the largest crowd, which so cannot keep others out, or without a crowd the oldest of all.
 * `strangers` has the oldest first. False if fewer than `least` turn out to be strangers still.
 */
export function evictStranger(strangers: Set<Stranger>, least = 1): boolean {
  const places = new Map<number | string, { readonly oldest: Stranger; count: number }>();
  let compared = 0;
  let loser: Stranger | undefined;
  let most = CROWD - 1;
  for (const stranger of strangers) {
    if (!stranger.isStranger) {
      strangers.delete(stranger);
      continue;
    }
    const key = placeOf(stranger.source);
    const place = places.get(key) ?? { oldest: stranger, count: 0 };
    places.set(key, place);
    loser ??= stranger;
    if (++place.count > most) [loser, most] = [place.oldest, place.count];
    if (++compared === MOST_COMPARED || 2 * most > MOST_COMPARED) break;
  }
  if (!loser || strangers.size < least) return false;
  // A flow takes a while to go, and must not be chosen again.
  strangers.delete(loser);
  loser.cut();
  return true;
}

const ipv6Places = new WeakMap<Endpoint, string>();

function placeOf(source: Endpoint): number | string {
  if (source.host.family === 4) return source.host.w3;
  const place = ipv6Places.get(source) ?? String(subscriberOf(source.host));
  ipv6Places.set(source, place);
  return place;
}
