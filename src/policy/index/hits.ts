/** Takes what an index finds for a flow. */
export interface Hits {
  /** Keys are put back into words only for those who ask, since that makes strings. */
  readonly wantsText: boolean;
  /** Of two keys of one kind, the heavier is the more specific. No weight reaches `HEAVIEST`. */
  add(value: number, weight: number, text: string | false): void;
}

export const HEAVIEST = 1024;
export const WHOLE_NAME = 1;

/** The weight of a name, or of a pattern that spells out so many characters. A whole name outweighs its domain. */
export function nameWeight(characters: number, isWhole = false): number {
  return 2 * characters + (isWhole ? WHOLE_NAME : 0);
}
