import { Ip } from "../../../net/ip.js";
import { isAddressPattern } from "../../host-pattern.js";
import { entryOf, type Format, parseHosts, SKIPPED, withoutComment } from "../entry.js";

/** What every system's own hosts file holds, and published ones repeat. */
const OWN_NAME = /^(?:localhost[46]?(?:\.localdomain[46]?)?|local|broadcasthost|ip6-[a-z]+|0\.0\.0\.0)$/i;

/** An address, which is ignored, and names that each stand only for themselves. */
export const hosts: Format = {
  mark: /^(?:\d+\.\d+\.\d+\.\d+|[\da-f]*:[\da-f:]*|0)\s+[a-z\d]/i,
  read(line, take) {
    const text = withoutComment(line.split("#", 1)[0] ?? "").trimEnd();
    if (text === "") return;
    const [first = "", ...rest] = text.split(/\s+/);
    const isAddress = first === "0.0.0.0" || first === "0" || Ip.parse(first.split("%", 1)[0] ?? "") !== undefined;
    // A name may stand alone, but not in `example.com##.banner`.
    const names = isAddress ? rest : rest.length === 0 && !line.startsWith(`${first}#`) ? [first] : [];
    if (names.length === 0) return take(SKIPPED.unreadable);
    for (const name of names) {
      if (OWN_NAME.test(name)) continue;
      const pattern = parseHosts(name, "name");
      // A second address is a netmask or the end of a range.
      take(pattern && isAddressPattern(pattern) ? SKIPPED.unreadable : entryOf(pattern));
    }
  },
};
