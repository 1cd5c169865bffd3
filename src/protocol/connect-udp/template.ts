// Where a CONNECT-UDP request names its destination (RFC 9298, section 2).
import { type Destination, parseHost, parsePort } from "../../net/address.js";

export const CONNECT_UDP = "connect-udp";
export const CAPSULE_PROTOCOL = ["Capsule-Protocol", "?1"] as const;
export const WELL_KNOWN = "/.well-known/masque/udp/";
export const DEFAULT_TEMPLATE = `${WELL_KNOWN}{target_host}/{target_port}/`;

const PARTS = /^(?:https?:\/\/([\w.:[\]-]+))?(\/[\x21-\x7e]*)$/i;
const EXPRESSION = /\{([?&]?)(\w+(?:,\w+)*)\}/g;

export interface Template {
  /** Undefined where only a path was given. */
  readonly authority: string | undefined;
  pathFor(to: Destination): string;
}

/** Takes as much of RFC 6570 as RFC 9298 allows. A string says what is wrong. */
export function parseTemplate(text: string): Template | string {
  const [, authority, path] = PARTS.exec(text) ?? [];
  if (path === undefined)
    return "it must be a path, or an https:// URL with a path and no login, in ASCII without spaces";
  if (/[{}#]/.test(path.replace(EXPRESSION, ""))) return 'it can hold only {NAME}, {?NAME} and {&NAME}, and no "#"';
  const used = [...path.matchAll(EXPRESSION)].flatMap(([, , names = ""]) => names.split(","));
  if (!used.includes("target_host") || !used.includes("target_port")) return "it needs {target_host} and {target_port}";
  return { authority, pathFor: (to) => expand(path, to) };
}

function expand(path: string, { host, port }: Destination): string {
  const values = new Map([
    ["target_host", encodeURIComponent(String(host))],
    ["target_port", String(port)],
  ]);
  return path.replace(EXPRESSION, (_all, operator: string, names: string) => {
    const known = names.split(",").filter((name) => values.has(name));
    if (operator === "" || known.length === 0) return known.map((name) => values.get(name)).join(",");
    return operator + known.map((name) => `${name}=${values.get(name)}`).join("&");
  });
}

/** Reads a path made from the default template. */
export function destinationIn(path: string): Destination | undefined {
  if (!path.startsWith(WELL_KNOWN)) return undefined;
  const [, escaped = "", portText = ""] = /^([^/]+)\/(\d+)\/?$/.exec(path.slice(WELL_KNOWN.length)) ?? [];
  const host = parseHost(
    escaped.replace(/%([\da-f]{2})/gi, (_all, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
  );
  const port = parsePort(portText);
  return host === undefined || port === undefined ? undefined : { host, port };
}
