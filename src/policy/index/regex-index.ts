import { createRequire } from "node:module";
import type { RE2JS } from "re2js";
import { NONE } from "./hash-chains.js";
import type { Hits } from "./hits.js";

const MOST_EXPRESSIONS = 256;
const LONGEST_EXPRESSION = 4096;
/** Of all expressions together. Matching takes at most this many steps for each character. */
const MOST_INSTRUCTIONS = 20_000;
/** Names are ASCII, and folding the case of a wide class takes a step for each of its characters. */
const BEYOND_ASCII = /\P{ASCII}|\\[pP]|\\x\{/u;

/** Compiling cannot be paused, and writes out each counted repeat, so the size is estimated first. */
function mayFit(text: string, room: number): boolean {
  if (text.length > LONGEST_EXPRESSION || BEYOND_ASCII.test(text)) return false;
  let size = text.length;
  for (const [, group, least, most] of text.matchAll(/(\))?\{(\d+),?(\d*)\}/g)) {
    const count = Math.max(Number(least), Number(most), 1);
    size = group ? size * count : size + count;
  }
  return size <= room;
}

/**
 * Maps regular expressions to integers. JavaScript's own engine can take exponential time, so they run on RE2's, which
 * is also the dialect of the programs that such lists are written for.
 */
export class RegexIndex {
  private readonly engine: typeof RE2JS = createRequire(import.meta.url)("re2js").RE2JS;
  private readonly expressions = new Map<string, { readonly program: RE2JS; readonly value: number }>();
  private instructions = 0;
  private attempts = 0;

  /** Its value, which becomes `fresh` if it had none. `NONE` if RE2 cannot run it, or there is no room for it. */
  intern(text: string, fresh: number): number {
    const known = this.expressions.get(text);
    if (known) return known.value;
    if (!mayFit(text, MOST_INSTRUCTIONS - this.instructions) || ++this.attempts > MOST_EXPRESSIONS) return NONE;
    // A copy, because a piece of a file's text would keep all of it in memory.
    const own = structuredClone(text);
    const program = this.compile(own);
    if (!program || this.instructions + program.programSize() > MOST_INSTRUCTIONS) return NONE;
    this.instructions += program.programSize();
    this.expressions.set(own, { program, value: fresh });
    return fresh;
  }

  /** An expression spells out nothing for certain, so it is the most general kind of key. */
  collect(subject: string, hits: Hits): void {
    for (const [text, { program, value }] of this.expressions) {
      // `test` would be quicker, but may cache 8 MiB of states for each expression.
      if (program.matcher(subject).find()) hits.add(value, 0, hits.wantsText && `/${text}/`);
    }
  }

  private compile(text: string): RE2JS | undefined {
    try {
      return this.engine.compile(text, this.engine.CASE_INSENSITIVE);
    } catch {
      return undefined;
    }
  }
}
