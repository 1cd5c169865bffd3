const ZERO_WIDTH = /[\p{Mn}\p{Me}\p{Cf}]/u;
const DOUBLE_WIDTH = /[\p{sc=Han}\p{sc=Hangul}\u3000-\u30ff\uff01-\uff60\p{Emoji_Presentation}]/u;
// A flag is two of these, and two cells wide.
const HALF_A_FLAG = /\p{Regional_Indicator}/u;

/** How much of a terminal's line the text takes. */
export function cellsWide(text: string): number {
  let cells = 0;
  for (const character of text) {
    if (!ZERO_WIDTH.test(character)) cells += DOUBLE_WIDTH.test(character) && !HALF_A_FLAG.test(character) ? 2 : 1;
  }
  return cells;
}
