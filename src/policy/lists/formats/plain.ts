import { entryOf, type Format, parseHosts, withoutComment } from "../entry.js";
import { adblock } from "./adblock.js";
import { omnip } from "./autoproxy.js";
import { clash } from "./clash.js";
import { dnsmasq } from "./dnsmasq.js";
import { hosts } from "./hosts.js";

/** People paste lists together, and some Adblock lists start with thousands of bare names. These can mean one thing. */
const GUESTS: ReadonlyArray<readonly [RegExp, Format]> = [
  [/^(?:\|\||@@)/, adblock],
  [/^(?:%%|\|http)/, omnip],
  [/^(?:0\.0\.0\.0|127\.0\.0\.1|::1?)\s/, hosts],
  [dnsmasq.mark, dnsmasq],
  [/^(?:\+\.|(?:DOMAIN|IP-CIDR)[A-Z6-]*,)/, clash],
];

/** One domain, glob, address or network on each line. A domain covers the names below it, also with a dot before it. */
export const plain: Format = {
  mark: /^[\w.:/*-]+$/,
  read(line, take) {
    const text = withoutComment(line);
    if (text === "") return;
    const pattern = parseHosts(text.startsWith(".") ? text.slice(1) : text, "domain");
    const guest = pattern ? undefined : GUESTS.find(([start]) => start.test(text));
    if (guest) guest[1].read(text, take);
    else take(entryOf(pattern));
  },
};
