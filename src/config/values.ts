import { isAbsolute, join, resolve } from "node:path";
import { type Destination, type Endpoint, parseDestination, parseHost, parsePort } from "../net/address.js";
import { Ip, LOOPBACK, Prefix } from "../net/ip.js";
import { LOG_LEVELS, type LogLevel } from "../observe/log.js";
import { parseDomain } from "../policy/host-pattern.js";
import { parsePortRange } from "../policy/index/port-index.js";
import { oneOf } from "./wording.js";

export interface ValueContext {
  /** What a relative path is relative to. */
  readonly directory: string;
  warn(problem: string): void;
}

/** What a shell's Tab key offers for a value: names of some kind, or these words. */
export type Offer = "file" | "folder" | "interface" | "user" | "tag" | readonly string[];

/** A kind of value, read alike from a flag, the environment and a file. */
export interface Value<T> {
  /** What stands for it in the help. */
  readonly name: string;
  /** Completes "expected ...". */
  readonly expected: string;
  readonly offer?: Offer;
  parse(text: string, context: ValueContext): T | undefined;
}

/** Twice this still fits a timer. */
const MOST_SECONDS = 1_000_000;
const LONGEST_SOCKET_PATH = 107;

export const boolean: Value<boolean> = {
  name: "BOOLEAN",
  expected: "true or false",
  offer: ["true", "false"],
  parse(text) {
    if (/^(true|yes|on|1)$/i.test(text)) return true;
    return /^(false|no|off|0)$/i.test(text) ? false : undefined;
  },
};

export function integer(least: number, most: number): Value<number> {
  return {
    name: "N",
    expected: `a whole number from ${least} to ${most}`,
    parse(text) {
      const number = /^([+-]?\d+|0x[\da-f]+)$/i.test(text) ? Number(text) : Number.NaN;
      return number >= least && number <= most ? number : undefined;
    },
  };
}

export const warmCount: Value<number> = integer(0, 64);

/** Written in seconds, held in milliseconds. */
export function seconds({ zero = false, least = 0.001, most = MOST_SECONDS } = {}): Value<number> {
  return {
    name: "SECONDS",
    expected: `${zero ? "0, or " : ""}seconds from ${least} to ${most}, as in 4 or 1.5`,
    parse(text) {
      const number = /^\+?(\d+(\.\d*)?|\.\d+)$/.test(text) ? Number(text) : Number.NaN;
      return (zero && number === 0) || (number >= least && number <= most) ? Math.round(number * 1000) : undefined;
    },
  };
}

export function choice<const T extends string>(name: string, words: readonly T[]): Value<T> {
  return {
    name,
    expected: oneOf(words),
    offer: words,
    parse: (text) => words.find((word) => word === text.toLowerCase()),
  };
}

const namedLogLevel = choice("LEVEL", LOG_LEVELS);

/** Also by number, as moproxy takes it. */
export const logLevel: Value<LogLevel> = {
  ...namedLogLevel,
  parse: (text, context) => (/^\d$/.test(text) ? LOG_LEVELS[Number(text)] : namedLogLevel.parse(text, context)),
};

const boundedInterval = seconds({ zero: true });

/** A huge number is how moproxy is told to probe at the start only. */
export const probeInterval: Value<number> = {
  ...boundedInterval,
  parse: (text, context) => boundedInterval.parse(/^[1-9]\d{6,}$/.test(text) ? String(MOST_SECONDS) : text, context),
};

export function matching(name: string, pattern: RegExp, expected: string): Value<string> {
  return { name, expected, parse: (text) => (pattern.test(text) ? text : undefined) };
}

export const file: Value<string> = {
  name: "FILE",
  expected: "the path of a file",
  offer: "file",
  parse(text, { directory }) {
    if (text === "" || text.includes("\0")) return undefined;
    return isAbsolute(text) ? text : join(directory, text);
  },
};

/** `-` stands for standard output, and for nothing else. */
export const output: Value<string> = {
  name: "FILE",
  expected: "the path of a file, or - for standard output",
  offer: "file",
  parse(text, context) {
    if (text === "-") return text;
    const path = file.parse(text, context);
    return path === "-" ? "./-" : path;
  },
};

export const ip: Value<Ip> = {
  name: "IP",
  expected: "an IP address, as in 192.168.1.1 or ::1",
  parse(text) {
    const host = text.toLowerCase() === "localhost" ? LOOPBACK : parseHost(text);
    return host instanceof Ip ? host : undefined;
  },
};

export const prefix: Value<Prefix> = {
  name: "CIDR",
  expected: "an address or a network, as in 192.168.1.0/24 or fd00::/8",
  parse(text, { warn }) {
    const parsed = Prefix.parse(text);
    if (parsed?.hadHostBits) warn(`${text} has host bits set and is read as ${parsed}`);
    return parsed;
  },
};

export const domain: Value<string> = {
  name: "NAME",
  expected: "a domain name, as in example.com (which covers the names below it)",
  parse: parseDomain,
};

export const host: Value<Ip | string> = {
  name: "HOST",
  expected: "a host name or an IP address, as in --name exit.example.com",
  parse: (text) => parseHost(parseDomain(text) ?? text),
};

export const userName: Value<string> = matching("NAME", /^[^:]{1,255}$/, "a user's name, without the password");

export const port: Value<number> = { name: "PORT", expected: "a port from 1 to 65535", parse: parsePort };

export const portRange: Value<number[]> = {
  name: "PORT",
  expected: "a port from 1 to 65535, or a range as in 8000-8999",
  parse(text) {
    const range = parsePortRange(text);
    return range && Array.from({ length: range.last - range.first + 1 }, (_, offset) => range.first + offset);
  },
};

export function destination(defaultPort: number): Value<Destination> {
  return {
    name: "HOST[:PORT]",
    expected: `an address or a name with a port, as in 192.0.2.1:${defaultPort} or [2001:db8::1]:${defaultPort}`,
    parse: (text) => parseDestination(text, defaultPort),
  };
}

export const server: Value<Destination> = {
  name: "ADDRESS",
  expected: "HOST:PORT, [IPV6]:PORT or a port on 127.0.0.1 (credentials are keys of their own in the --list file)",
  parse(text) {
    const barePort = parsePort(text);
    return barePort === undefined ? parseDestination(text) : { host: LOOPBACK, port: barePort };
  },
};

export const listenAddress: Value<Endpoint | string> = {
  name: "ADDRESS",
  expected: `IP:PORT, [IPV6]:PORT, a port on 127.0.0.1, or a socket path of at most ${LONGEST_SOCKET_PATH} bytes`,
  parse(text, context) {
    if (/^\.{0,2}\//.test(text)) {
      const path = resolve(context.directory, text);
      return Buffer.byteLength(path) <= LONGEST_SOCKET_PATH && !path.includes("\0") ? path : undefined;
    }
    const [, hostText = "localhost", portText = ""] = /^(?:(\[.*\]|[^:]+):)?(\d+)$/.exec(text) ?? [];
    const [host, number] = [ip.parse(hostText, context), parsePort(portText)];
    return host && number !== undefined ? { host, port: number } : undefined;
  },
};
