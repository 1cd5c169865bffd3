// Globs over whole names: `*` is any text, `?` one character, `[a-z]` and `[!a]` one of a class, and `+` one whole label.

const [STAR, ONE, LABEL, CLASS, CLASS_END, NOT, THROUGH, DOT] = Buffer.from("*?+[]!-.");
const WILD = /\[[^\]]*\]|[*?+]/;
const NO_MATCH = -1;

export class Glob {
  readonly text: string;
  /** How many characters it spells out. */
  readonly literals: number;
  /** The whole labels that every match ends in. */
  readonly domain: string;
  /** Every match contains it, which rules most names out quickly. */
  private readonly needle: string;
  /** A leading `*.` may also stand for nothing, so that `*.example.com` covers `example.com`. */
  private readonly coversApex: boolean;

  /** `text` is well formed and in lower case. */
  constructor(text: string) {
    this.text = text;
    this.coversApex = text.startsWith("*.");
    const runs = (this.coversApex ? text.slice(2) : text).split(WILD);
    const tail = runs.at(-1) ?? "";
    this.literals = runs.join("").length;
    this.needle = runs.reduce((longest, run) => (run.length > longest.length ? run : longest));
    this.domain = tail.includes(".") ? tail.slice(tail.indexOf(".") + 1) : "";
  }

  /** Only the last `*` is ever taken back, so the steps are at most the product of the two lengths. */
  matches(name: string): boolean {
    if (!name.includes(this.needle)) return false;
    return this.matchesFrom(0, name) || (this.coversApex && this.matchesFrom(2, name));
  }

  private matchesFrom(start: number, name: string): boolean {
    const { text } = this;
    let [at, position, afterStar, starEnd] = [start, 0, NO_MATCH, 0];
    while (position < name.length) {
      const token = text.charCodeAt(at);
      if (token === STAR) {
        afterStar = ++at;
        starEnd = position;
        continue;
      }
      position = this.step(at, name, position);
      at = token === CLASS ? text.indexOf("]", at) + 1 : at + 1;
      if (position !== NO_MATCH) continue;
      if (afterStar === NO_MATCH) return false;
      at = afterStar;
      position = ++starEnd;
    }
    while (text.charCodeAt(at) === STAR) at++;
    return at === text.length;
  }

  /** The position in `name` behind what the token at `at` takes. */
  private step(at: number, name: string, position: number): number {
    const token = this.text.charCodeAt(at);
    const character = name.charCodeAt(position);
    if (token === LABEL) return character === DOT ? NO_MATCH : `${name}.`.indexOf(".", position);
    const fits = token === CLASS ? this.isInClass(at + 1, character) : token === ONE || token === character;
    return fits ? position + 1 : NO_MATCH;
  }

  private isInClass(start: number, character: number): boolean {
    const { text } = this;
    const isNegated = text.charCodeAt(start) === NOT;
    for (let at = isNegated ? start + 1 : start; text.charCodeAt(at) !== CLASS_END; at++) {
      const first = text.charCodeAt(at);
      if (text.charCodeAt(at + 1) === THROUGH && text.charCodeAt(at + 2) !== CLASS_END) at += 2;
      if (character >= first && character <= text.charCodeAt(at)) return !isNegated;
    }
    return isNegated;
  }
}
