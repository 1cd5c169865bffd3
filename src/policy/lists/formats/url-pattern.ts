// The patterns over URLs that AutoProxy, omnip and Adblock share, as far as they speak of whole hosts.
import { parsePort } from "../../../net/address.js";
import { isAddressPattern, onlyBelow, parseNames } from "../../host-pattern.js";
import { type Entry, parseHosts, SKIPPED, type Skip, type Stance } from "../entry.js";

const PARTS = /^(\|\||\|?https?:\/\/|:\/\/|\||\.)?(\[[\da-f:]+\]|[^/^|:?&=]*)(?::(\d+))?(.*)$/i;
const NO_PATH = /^(?:\^\|?|\||\/\*?|\^\*)?$/;

/**
 * A host is matched to its end even where the pattern does not say so, since whoever wrote `||example.com` did not
 * mean `example.com.evil.test`. `httpPort` is the port that `http://` stands for, if any.
 */
export function readUrlPattern(text: string, stance: Stance, httpPort: number | undefined): Entry | Skip {
  const [, start = "", host = "", portText, rest = ""] = PARTS.exec(text) ?? [];
  if (!NO_PATH.test(rest) || host === "") return SKIPPED.path;
  const coversBelow = start === "||" || start === "." || start === "";
  const bare = coversBelow ? "domain" : "name";
  // `||ads.` and `||ads-` name the start of a host.
  const whole = /[.-]$/.test(host) && rest === "" ? `${host}*` : host.replace(/^\[(.*)\]$/, "$1");
  let pattern = parseHosts(onlyBelow(whole), bare);
  if (pattern?.kind === "glob" && coversBelow && !whole.startsWith("*")) pattern = parseNames(`*.${whole}`, bare);
  if (!pattern) return SKIPPED.unreadable;
  // Without an anchor, a word may be anywhere in a URL.
  if (start === "" && !isAddressPattern(pattern) && !host.includes(".")) return SKIPPED.path;
  if (portText !== undefined && parsePort(portText) === undefined) return SKIPPED.unreadable;
  const usualPort = /https:/i.test(start) ? 443 : /http:/i.test(start) ? httpPort : undefined;
  return { pattern, stance, port: portText === undefined ? usualPort : parsePort(portText) };
}
