// Keys of an upstream that do nothing. Most get only a warning, because lists written for moproxy may have any.
import type { Protocol } from "../upstream/protocol.js";
import { PROTOCOLS } from "../upstream/protocols.js";
import { type Entry, quoteKey } from "./ini.js";
import type { SectionFields } from "./section-fields.js";
import { SettingsError } from "./settings-error.js";
import { UDP_KEYS } from "./upstream-udp.js";
import { nearest } from "./wording.js";

const COMMON_KEYS = [
  "address",
  "protocol",
  "url",
  "via",
  "tag",
  "test dns",
  "test url",
  "warm",
  "max wait",
  "score base",
  "capabilities",
  ...UDP_KEYS,
];

/** What other programs call `via`. */
const CHAIN_WORDS = /\b(through|over|chain|hop|jump|parent|detour|relay|proxy|upstream)/;

/** Returns the unknown ones. Throws a `SettingsError` for one that it would be unsafe to ignore. */
export function checkKeys(
  fields: SectionFields,
  spoken: Protocol,
  warn: (line: number, problem: string) => void,
): Entry[] {
  const known = [...COMMON_KEYS, ...Object.keys(spoken.keys)];
  const [name] = spoken.names;
  const unknown: Entry[] = [];
  for (const entry of fields.section.entries) {
    const { key, line } = entry;
    if (known.includes(key)) {
      const first = fields.entry(key)?.line;
      if (first !== line) warn(line, `"${key}" is repeated and line ${first} counts; remove one of them`);
    } else if (key === "listen ports") {
      const rule = 'write "listen port PORT require NAME" in the --policy file';
      warn(line, `"listen ports" is ignored; give this upstream "capabilities = NAME" and ${rule}`);
    } else {
      const safeguard = safeguardsFor(entry).find((each) => known.includes(each) && resembles(key, each));
      const hint = `the nearest known key is "${safeguard ?? nearest(key, known).word}"`;
      if (safeguard || spoken.refusesUnknownKeys) {
        throw new SettingsError(`${fields.place(key)}: unknown key ${quoteKey(key)} for ${name}; ${hint}`);
      }
      const foreign = PROTOCOLS.some(({ keys }) => Object.hasOwn(keys, key));
      const what = foreign ? `"${key}" is not a key of ${name} and` : `unknown key ${quoteKey(key)}`;
      warn(line, `${what} is ignored; ${hint}`);
      unknown.push(entry);
    }
  }
  return unknown;
}

/** Whether an unknown key would be a `via`, if its value is a tag. By itself `vlan` or `bias` is innocent. */
export function suggestsChain(key: string): boolean {
  return resembles(key, "via") || CHAIN_WORDS.test(key);
}

/** Without one of these an upstream still works, but it trusts more servers, or may show its password. */
function safeguardsFor({ value }: Entry): string[] {
  return ["tls pin", "tls ca", ...(value.toLowerCase() === "digest" ? ["http auth"] : [])];
}

/** Also by its last word, as `pin` and `socks via` do. */
function resembles(key: string, safeguard: string): boolean {
  const last = safeguard.slice(safeguard.indexOf(" ") + 1);
  // Longer words are near to innocent ones, as "auth" is to "path".
  return nearest(key, key.length <= 3 ? [safeguard, last] : [safeguard]).close || key.split(" ").includes(last);
}
