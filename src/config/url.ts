// SCHEME://[USER[:PASSWORD]@]ADDRESS[/PATH][?KEY=VALUE&...][#TAG], for upstreams and listeners. WHATWG URL would turn a
// "+" in a pin into a space and lose an explicit default port, and would misread passwords that nobody has escaped.
import type { About, Given, Option } from "./option.js";
import { SettingsError } from "./settings-error.js";

export interface UrlParts {
  /** In lower case. */
  readonly scheme: string;
  readonly username: string | undefined;
  readonly password: string | undefined;
  readonly address: string;
  /** With its leading slash; empty when there is none, or only that. */
  readonly path: string;
  readonly query: ReadonlyArray<readonly [key: string, value: string]>;
  readonly fragment: string | undefined;
}

/** A URL from an option, with where it was written. */
export interface GivenUrl extends UrlParts, Pick<Given, "place" | "directory"> {}

export const URL_FORM = "a URL such as socks5://user:password@host:1080";

const URL = /^([a-z][\w+.-]*):\/\/(?:([^:/?#]*)(?::(.*))?@)?([^/?#@]*)([^?#@]*)(?:\?([^#]*))?(?:#(.*))?$/is;
// Without the look behind, a long run of separators would be scanned again from each of them.
const BETWEEN_URLS = /(?<![\s,])[\s,]+(?=[a-z][\w+.-]*:\/\/)/i;

export function parseUrl(text: string): UrlParts | undefined {
  const [, scheme, username, password, address = "", path = "", query = "", fragment] = URL.exec(text) ?? [];
  if (scheme === undefined) return undefined;
  const pairs = query.split("&").filter((pair) => pair !== "");
  return {
    scheme: scheme.toLowerCase(),
    username: username && unescaped(username),
    password: password && unescaped(password),
    address: unescaped(address),
    path: path === "/" ? "" : unescaped(path),
    query: pairs.map((pair) => {
      const [key = "", ...value] = pair.split("=");
      return [unescaped(key), value.length > 0 ? unescaped(value.join("=")) : "true"];
    }),
    fragment: fragment && unescaped(fragment),
  };
}

/**
 * Takes repeats, and URLs parted by commas or spaces. One that is wrong is not quoted, as it may hold a password.
 * The word `none` stands for the URL `none`, if there is one.
 */
export function urlList(about: About, none?: string): Option<readonly GivenUrl[]> {
  const readOne = ({ text, place, directory, onCommandLine }: Given): GivenUrl[] =>
    text
      .trim()
      .split(BETWEEN_URLS)
      .map((item) => {
        const parts = parseUrl(none && item.toLowerCase() === "none" ? none : item);
        if (!parts) throw new SettingsError(`${place}: expected ${URL_FORM}`, { usage: onCommandLine });
        return { ...parts, place, directory };
      });
  return { ...about, kind: "list", valueName: "URL", read: (given) => given.flatMap(readOne) };
}

/** A "%" that starts no valid escape stands for itself. */
function unescaped(text: string): string {
  return text.replace(/(?:%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll("%", ""), "hex").toString());
}
