import { isAddressPattern, parseAddresses, parseNames } from "../../host-pattern.js";
import { entryOf, type Format, parseHosts, REJECTED, SKIPPED, type Stance, withoutComment } from "../entry.js";

/** In runnel's order: blocks, direct names, proxied names, direct addresses, and the rest. */
const STANCES = new Map<string, { readonly name: Stance; readonly address: Stance }>([
  ["B", { name: REJECTED, address: REJECTED }],
  ["L", { name: { verdict: "direct", rank: 3 }, address: { verdict: "direct", rank: 1 } }],
  ["R", { name: { verdict: "proxy", rank: 2 }, address: { verdict: "proxy", rank: 0 } }],
]);

/** A letter for the action, then globs or addresses. A bare name stands only for itself. */
export const runnel: Format = {
  mark: /^[LRB]\s+\S/,
  read(line, take) {
    const [letter = "", ...words] = withoutComment(line).split(/\s+/);
    if (letter === "") return;
    const stances = STANCES.get(letter);
    if (!stances || words.length === 0) return take(SKIPPED.unreadable);
    for (const word of words) {
      const pattern = word === "*" ? parseNames(word, "name") : parseHosts(word, "name");
      take(entryOf(pattern, pattern && isAddressPattern(pattern) ? stances.address : stances.name));
      // runnel's globs see an address as text, so a lone star is every host.
      if (word === "*") for (const all of ["0.0.0.0/0", "::/0"]) take(entryOf(parseAddresses(all), stances.name));
    }
  },
};
