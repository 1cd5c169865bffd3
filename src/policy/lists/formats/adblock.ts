import { EXCEPTED, type Format, LISTED, SKIPPED, type Stance, withoutComment } from "../entry.js";
import { hosts } from "./hosts.js";
import { readUrlPattern } from "./url-pattern.js";

const COSMETIC = /^[^\s#|]*#[@?$%]{0,3}##?[^\s#]|^[^\s|]*\$@?\$/;
const IMPORTANT: Stance = { verdict: "listed", rank: 2 };
const IMPORTANT_EXCEPTION: Stance = { verdict: "excepted", rank: 3 };
/** The options that leave a rule true of every request to its host. */
const UNCONDITIONAL = new Set(["important", "all", "badfilter"]);
/** Without these, a pattern may as well match in a path: `-banner.gif`, `.ads.js`. */
const NAMES_HOST = /^(?:\||(?:https?)?:\/\/|[a-z\d][\w-]*(?:\.[\w-]+)+\^?$|[*.][\w.*-]+\^\|?$)/i;

/** The rules of Adblock Plus, uBlock Origin and AdGuard that hold for a whole host, and their exceptions. */
export const adblock: Format = {
  mark: /^\[(?:Adblock|uBlock)|^(?:@@)?\|\|[^^$]*[\^$]|^[\w.,~-]+#[@?$]?#|^##[.[][a-z]/i,
  read(line, take) {
    if (line.startsWith("!") || /^\[.*\]$/.test(line)) return;
    if (COSMETIC.test(line)) return take(SKIPPED.page);
    if (line.startsWith("#") || hosts.mark.test(line)) return hosts.read(line, take);
    const isException = line.startsWith("@@");
    const [text = "", optionText] = withoutComment(isException ? line.slice(2) : line).split("$", 2);
    if (!NAMES_HOST.test(text)) return take(SKIPPED.path);
    const options = optionText?.toLowerCase().split(",") ?? [];
    const [usual, important] = isException ? [EXCEPTED, IMPORTANT_EXCEPTION] : [LISTED, IMPORTANT];
    const entry = readUrlPattern(text, options.includes("important") ? important : usual, 80);
    if (typeof entry === "string" || options.length === 0) take(entry);
    else if (!options.every((option) => UNCONDITIONAL.has(option))) take(SKIPPED.condition);
    else take({ ...entry, cancels: options.includes("badfilter") });
  },
};
