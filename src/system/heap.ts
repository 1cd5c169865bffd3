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
