// What has lately gone wrong or been changed. Nothing that goes well writes here.
import type { GatewayEvent } from "../dashboard/api.js";

const MOST_IN_RING = 200;
const LONGEST_MESSAGE = 500;

/** Each has the oldest first. They are kept apart so that a flood of failed flows cannot push out its cause. */
const ofFlows = new Map<string, GatewayEvent>();
const ofGateway = new Map<string, GatewayEvent>();
/** From the clock, so that a reader who keeps its place through a restart misses nothing. */
let lastId = Date.now();

/** Repeats are merged, so `text` should hold nothing that differs between them, such as a client's port. */
function add(
  kind: GatewayEvent["kind"],
  text: string,
  upstream: string | null = null,
  site: string | null = null,
): void {
  const ring = site === null ? ofGateway : ofFlows;
  const message = text.slice(0, LONGEST_MESSAGE);
  const key = `${kind} ${site} ${upstream} ${message}`;
  const count = (ring.get(key)?.count ?? 0) + 1;
  ring.delete(key);
  ring.set(key, { id: ++lastId, time: Date.now(), kind, upstream, site, message, count });
  if (ring.size > MOST_IN_RING) ring.delete(ring.keys().next().value as string);
}

/** Oldest first. An id that has not been given yet is from before a restart. */
function after(seen: number): GatewayEvent[] {
  const id = seen > lastId ? 0 : seen;
  return [...ofFlows.values(), ...ofGateway.values()].filter((event) => event.id > id).sort((a, b) => a.id - b.id);
}

export const events = { add, after };
