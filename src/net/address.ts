import { Ip } from "./ip.js";

/** Where to connect: an address, or a name that is yet to be resolved. */
export interface Destination {
  readonly host: Ip | string;
  readonly port: number;
}

export interface Endpoint extends Destination {
  readonly host: Ip;
}

export const DNS_PORT = 53;

const HOST_NAME = /^[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*\.?$/i;
const ENDS_IN_NUMBER = /(^|\.)(\d+|0x[0-9a-f]*)\.?$/i;

/** True only for text that is safe to put in a request line, a header or a log as it is. */
export function isHostName(text: string): boolean {
  return text.length <= 254 && HOST_NAME.test(text);
}

/** The form in which names are compared: lower case, no trailing dot. */
export function canonicalName(name: string): string {
  return (name.endsWith(".") ? name.slice(0, -1) : name).toLowerCase();
}

/** Whether a canonical name is one of the domains, or below one. */
export function isWithin(name: string, domains: readonly string[]): boolean {
  return domains.some((domain) => name === domain || name.endsWith(`.${domain}`));
}

/** Reads an IP address (IPv6 with or without brackets) or a host name. */
export function parseHost(text: string): Ip | string | undefined {
  if (text.startsWith("[") && text.endsWith("]")) return Ip.parse(text.slice(1, -1));
  // A name that ends in a number is a mistyped address, or one that resolvers would read as shortened IPv4.
  return Ip.parse(text) ?? (isHostName(text) && !ENDS_IN_NUMBER.test(text) ? text : undefined);
}

export function parsePort(text: string): number | undefined {
  const port = /^\d{1,5}$/.test(text) ? Number(text) : 0;
  return port >= 1 && port <= 65535 ? port : undefined;
}

/** Reads `HOST:PORT` or `[IPV6]:PORT`; with `defaultPort`, a host alone as well. */
export function parseDestination(text: string, defaultPort?: number): Destination | undefined {
  const [, hostText = text, portText] = /^(\[.*\]|[^:]*):(\d+)$/.exec(text) ?? [];
  const host = parseHost(hostText);
  const port = portText === undefined ? defaultPort : parsePort(portText);
  return host === undefined || port === undefined ? undefined : { host, port };
}

export function formatDestination({ host, port }: Destination): string {
  return typeof host !== "string" && host.family === 6 ? `[${host}]:${port}` : `${host}:${port}`;
}
