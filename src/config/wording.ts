import { printable } from "../observe/log.js";

const LONGEST_QUOTE = 80;

/** Hides the credentials in `user:password@host:port`, and in the `host:port:user:password` that sellers hand out. */
export function withoutCredentials(text: string): string {
  const at = text.lastIndexOf("@");
  if (at >= 0) return `***${text.slice(at)}`;
  return text.replace(/((?:\.[\w-]+|localhost|\]):\d+:).+/s, "$1***");
}

/** The user's own text, fit for a message: short, on one line, and without credentials. */
export function quote(text: string): string {
  const shown = withoutCredentials(text);
  return `"${printable(shown.length > LONGEST_QUOTE ? `${shown.slice(0, LONGEST_QUOTE)}...` : shown)}"`;
}

/** `a`, `a or b`, `a, b or c`. */
export function oneOf(words: readonly string[]): string {
  return words.length < 2 ? words.join("") : `${words.slice(0, -1).join(", ")} or ${words.at(-1)}`;
}

/** `1 rule`, `2 rules`. */
export function counted(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? "" : "s"}`;
}

/** The known word that takes the fewest edits to reach, and whether they are few enough for a slip of the hand. */
export function nearest(word: string, known: readonly string[]): { word: string; close: boolean } {
  const typed = word.slice(0, LONGEST_QUOTE).toLowerCase();
  let best = { word: "", edits: Number.POSITIVE_INFINITY };
  for (const candidate of known) {
    const isShortened = typed.length > 3 && candidate.toLowerCase().startsWith(typed);
    const edits = Math.min(editDistance(typed, candidate.toLowerCase()), isShortened ? 2 : LONGEST_QUOTE);
    if (edits < best.edits) best = { word: candidate, edits };
  }
  return { word: best.word, close: best.edits <= Math.min(2, typed.length / 2) };
}

/** `did you mean X?` when one is close, else `otherwise`. */
export function suggest(word: string, known: readonly string[], otherwise: string): string {
  const found = nearest(word, known);
  return found.close ? `did you mean ${found.word}?` : otherwise;
}

/** Swapping two neighbours is one edit. */
function editDistance(from: string, to: string): number {
  let twoAbove: number[] = [];
  let above = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let row = 0; row < from.length; row++) {
    const cells = [row + 1];
    for (let column = 0; column < to.length; column++) {
      const isSwap = from[row] === to[column - 1] && from[row - 1] === to[column];
      const before = isSwap ? twoAbove[column - 1] : above[column];
      const changed = from[row] === to[column] ? (above[column] ?? 0) : (before ?? 0) + 1;
      cells.push(Math.min(changed, (above[column + 1] ?? 0) + 1, (cells[column] ?? 0) + 1));
    }
    [twoAbove, above] = [above, cells];
  }
  return above[to.length] ?? 0;
}
