// Which of the product's code has run, by V8's block coverage. It must start before that code is loaded.
import { readFileSync } from "node:fs";
import { Session } from "node:inspector";

const DIST = new URL("../../dist/", import.meta.url).href;

export class Coverage {
  #session = new Session();
  /** By file, a byte for each character that has run. */
  #reached = new Map();

  constructor() {
    this.#session.connect();
    this.#session.post("Profiler.enable");
    this.#session.post("Profiler.startPreciseCoverage", { callCount: true, detailed: true });
  }

  /** The characters that have run since the last call and were never kept, as a function that keeps them. */
  takeNew() {
    let scripts;
    this.#session.post("Profiler.takePreciseCoverage", (_error, { result }) => {
      scripts = result.filter(({ url }) => url.startsWith(DIST));
    });
    const fresh = scripts.flatMap(({ url, functions }) => {
      const { reached, now } = this.#of(url.slice(DIST.length));
      now.fill(0);
      // Inner ranges follow the outer ones that they overrule.
      for (const { ranges } of functions) {
        for (const { count, startOffset, endOffset } of ranges) now.fill(count > 0 ? 1 : 0, startOffset, endOffset);
      }
      for (let at = 0; at < now.length; at++) if (now[at] > reached[at]) return { reached, now };
      return [];
    });
    if (fresh.length === 0) return undefined;
    return () => {
      for (const { reached, now } of fresh) for (let at = 0; at < now.length; at++) reached[at] |= now[at];
    };
  }

  /** For each line of code in `file`, whether all of it has run. */
  linesOf(file) {
    const { reached, source } = this.#of(file);
    return [...source.matchAll(/^ *(?=[\w.?:])(.+)/gm)].map(({ 0: line, 1: text, index }) => ({
      text,
      ran: !reached.subarray(index + line.length - text.length, index + line.length - 1).includes(0),
    }));
  }

  #of(file) {
    if (!this.#reached.has(file)) {
      const source = readFileSync(new URL(file, DIST), "utf8");
      this.#reached.set(file, { source, reached: new Uint8Array(source.length), now: new Uint8Array(source.length) });
    }
    return this.#reached.get(file);
  }
}
