// V8 answers a burst of connections by taking 32 MiB for young objects. A quarter of that collects as cheaply, and much
// less does not. Its own limit can be set only on Node's command line, so growth is switched off on reaching ours.
const v8 = process.getBuiltinModule("node:v8");

const MOST_YOUNG_BYTES = 8 * 1024 * 1024;
const CONNECTIONS_PER_CHECK = 256;

let connections = 0;
let growth = 2;

/** Call for each new connection. */
export function limitYoungHeap(): void {
  if (++connections % CONNECTIONS_PER_CHECK !== 0) return;
  const young = v8.getHeapSpaceStatistics().find((space) => space.space_name === "new_space");
  // V8 shrinks the space again when idle.
  const wanted = (young?.space_size ?? 0) >= MOST_YOUNG_BYTES ? 1 : 2;
  if (wanted !== growth) v8.setFlagsFromString(`--semi-space-growth-factor=${wanted}`);
  growth = wanted;
}

let sweepsAtOnce = false;

/**
 * Call when a flow's bytes start to pass through JavaScript. V8 frees dead buffers on another thread. On a busy core
 * that one falls behind, and V8 takes the backlog for a reason to collect the whole heap, many times a second.
 */
export function sweepBuffersAtOnce(): void {
  if (!sweepsAtOnce) v8.setFlagsFromString("--no-concurrent-array-buffer-sweeping");
  sweepsAtOnce = true;
}
