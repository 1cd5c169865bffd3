import { entryOf, type Format, parseHosts } from "../entry.js";
import { adblock } from "./adblock.js";
import { omnip } from "./autoproxy.js";

const COMMENT = /(?:^|\s)(?:[#;!]|\/\/)/;

/** One domain, glob, address or network on each line. A domain covers the names below it, also with a dot before it. */
export const plain: Format = {
  mark: /^[\w.:/*-]+$/,
  read(line, take) {
    // Some Adblock lists start with thousands of bare names, and these lines can mean nothing else.
    if (line.startsWith("||") || line.startsWith("@@")) return adblock.read(line, take);
    if (line.startsWith("%%")) return omnip.read(line, take);
    const comment = line.search(COMMENT);
    if (comment === 0) return;
    const text = comment < 0 ? line : line.slice(0, comment).trimEnd();
    take(entryOf(parseHosts(text.startsWith(".") ? text.slice(1) : text, "domain")));
  },
};
