import { parseAddresses } from "../../host-pattern.js";
import { EXCEPTED, type Format, LISTED, REJECTED, type Stance, withoutComment } from "../entry.js";
import { readUrlPattern } from "./url-pattern.js";

const STANCES: Readonly<Record<string, Stance>> = { "@@": EXCEPTED, "%%": REJECTED };

function reader(expression: "regex" | "url regex", httpPort: number | undefined): Format["read"] {
  return (written, take) => {
    const line = withoutComment(written);
    if (line === "" || /^\[.*\]$/.test(line)) return;
    const stance = STANCES[line.slice(0, 2)] ?? LISTED;
    const text = stance === LISTED ? line : line.slice(2);
    const addresses = parseAddresses(text);
    if (addresses) take({ pattern: addresses, stance });
    else if (/^\/.+\/$/.test(text)) take({ pattern: { kind: expression, text: text.slice(1, -1) }, stance });
    else take(readUrlPattern(text, stance, httpPort));
  };
}

/** gfwlist's format. Its regular expressions are about URLs. */
export const autoproxy: Format = {
  mark: /^\[AutoProxy/i,
  read: reader("url regex", 80),
};

/** The same lines as omnip reads them: expressions are about the host, and `http://` is any port. */
export const omnip: Format = {
  mark: /^%%|^(?:@@)?\|[|h][^^$]*$|^\/[^/*].*\/$/,
  read: reader("regex", undefined),
};
