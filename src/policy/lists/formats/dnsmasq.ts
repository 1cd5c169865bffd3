import { onlyBelow, parseNames } from "../../host-pattern.js";
import { entryOf, type Format, LISTED, SKIPPED, type Stance, withoutComment } from "../entry.js";

const DOMAIN_OPTION = /^(address|server|local|ipset|nftset)\s*=\s*\/(.*)\/([^/]*)$/;
/** dnsmasq lets the longest domain decide, so this exception does not outrank the entries below it. */
const AS_USUAL: Stance = { verdict: "excepted", rank: LISTED.rank };

/** The domains of `address=/a/b/...` and its like, whatever is done with them. `server=/a/#` is an exception. */
export const dnsmasq: Format = {
  mark: DOMAIN_OPTION,
  read(line, take) {
    const text = withoutComment(line);
    if (text === "") return;
    const [, option, domains, target] = DOMAIN_OPTION.exec(text) ?? [];
    if (domains === undefined) return take(/^[a-z-]+(=|$)/.test(text) ? SKIPPED.kind : SKIPPED.unreadable);
    const stance = option === "server" && target === "#" ? AS_USUAL : LISTED;
    for (const domain of domains.split("/")) {
      take(entryOf(parseNames(onlyBelow(domain.replace(/^\./, "")), "domain"), stance));
    }
  },
};
