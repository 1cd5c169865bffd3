// The copies of downloaded lists that this process holds. They outlast a reload, also where nothing can be stored.
import type { List } from "../policy/lists/list.js";
import type { ListSlot } from "../policy/lists/slot.js";
import type { ListSpec } from "../policy/lists/spec.js";
import type { Heading, ListCache } from "./list-cache.js";
import { parseList } from "./list-file.js";

type Pieces = Parameters<typeof parseList>[0];

export interface Copy {
  readonly heading: Heading;
  /** When the server last vouched for it, by the wall clock. */
  readonly checkedAt: number;
  /** By `readingOf`, since rules can take the same bytes for either side and in several formats. */
  readonly lists: ReadonlyMap<string, List>;
}

/** By URL. */
export const copies = new Map<string, Copy>();

export function readingOf({ side, format }: ListSpec): string {
  return `${side} ${format}`;
}

export function slotsByUrl(slots: readonly ListSlot[]): Map<string, ListSlot[]> {
  const groups = new Map<string, ListSlot[]>();
  for (const slot of slots) {
    if (slot.spec.isUrl) groups.set(slot.spec.source, [...(groups.get(slot.spec.source) ?? []), slot]);
  }
  return groups;
}

export function serves(copy: Copy | undefined, slots: readonly ListSlot[]): boolean {
  return slots.every(({ spec }) => copy?.lists.has(readingOf(spec)));
}

/** Adds to `known` the readings that `slots` need. */
export async function parseFor(
  slots: readonly ListSlot[],
  pieces: () => Pieces,
  known?: Copy["lists"],
): Promise<Copy["lists"]> {
  const lists = new Map(known);
  for (const { spec } of slots) {
    if (!lists.has(readingOf(spec))) lists.set(readingOf(spec), await parseList(pieces(), spec));
  }
  return lists;
}

/** Takes the stored copy of `url`, unless the one in hand will do. Rejects if that cannot be read. */
export async function restore(url: string, slots: readonly ListSlot[], cache: ListCache): Promise<void> {
  const held = copies.get(url);
  if (serves(held, slots)) return;
  await cache.read(url, async ({ heading, checkedAt, pieces }) => {
    if (held && held.heading.sha256 !== heading.sha256) return;
    const lists = await parseFor(slots, pieces, held?.lists);
    // A download may have ended meanwhile.
    if (copies.get(url) === held) copies.set(url, { heading, checkedAt, lists });
  });
}
