import { Glob } from "./glob.js";
import { NONE } from "./hash-chains.js";
import { type Hits, nameWeight } from "./hits.js";

const MOST_GLOBS = 100_000;
/** Of the globs on one shelf. A name is tried against three shelves at most, so this bounds the time of a lookup. */
const MOST_SHELF_CHARACTERS = 32_768;

interface Shelf {
  readonly globs: Array<{ readonly glob: Glob; readonly value: number }>;
  characters: number;
}

/** Maps globs to integers. They are shelved by the last two labels that they spell out, or as many as they have. */
export class GlobIndex {
  private readonly values = new Map<string, number>();
  private readonly shelves = new Map<string, Shelf>();

  /** The glob's value, which becomes `fresh` if it had none. `NONE` if there is no room for it. */
  intern(text: string, fresh: number): number {
    const known = this.values.get(text);
    if (known !== undefined) return known;
    // A copy, because a piece of a file's text would keep all of it in memory.
    const glob = new Glob(structuredClone(text));
    const key = lastLabels(glob.domain, 2);
    const shelf = this.shelves.get(key) ?? { globs: [], characters: 0 };
    if (this.values.size === MOST_GLOBS || shelf.characters + text.length > MOST_SHELF_CHARACTERS) return NONE;
    shelf.characters += text.length;
    shelf.globs.push({ glob, value: fresh });
    this.shelves.set(key, shelf);
    this.values.set(glob.text, fresh);
    return fresh;
  }

  collect(name: string, hits: Hits): void {
    let previous: string | undefined;
    for (let labels = 0; labels <= 2; labels++) {
      const key = lastLabels(name, labels);
      if (key === previous) return;
      previous = key;
      for (const { glob, value } of this.shelves.get(key)?.globs ?? []) {
        if (glob.matches(name)) hits.add(value, nameWeight(glob.literals), glob.text);
      }
    }
  }
}

function lastLabels(name: string, count: number): string {
  let dot = name.length;
  for (let taken = 0; taken < count && dot > 0; taken++) dot = name.lastIndexOf(".", dot - 1);
  return name.slice(dot + 1);
}
