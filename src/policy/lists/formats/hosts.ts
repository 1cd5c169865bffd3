import { Ip } from "../../../net/ip.js";
import { entryOf, type Format, parseHosts, SKIPPED } from "../entry.js";

/** What every system's own hosts file holds, and published ones repeat. */
const OWN_NAME = /^(?:localhost[46]?(?:\.localdomain[46]?)?|local|broadcasthost|ip6-[a-z]+|0\.0\.0\.0)$/i;

/** An address, which is ignored, and names that each stand only for themselves. */
export const hosts: Format = {
  mark: /^(?:\d+\.\d+\.\d+\.\d+|[\da-f]*:[\da-f:]*|0)\s+[a-z\d]/i,
  read(line, take) {
    const comment = line.indexOf("#");
    if (comment === 0) return;
    const [address = "", ...names] = (comment < 0 ? line : line.slice(0, comment).trimEnd()).split(/\s+/);
    const isAddress = address === "0.0.0.0" || address === "0" || Ip.parse(address.split("%", 1)[0] ?? "");
    if (!isAddress || names.length === 0) return take(SKIPPED.unreadable);
    for (const name of names) if (!OWN_NAME.test(name)) take(entryOf(parseHosts(name, "name")));
  },
};
