// The connection that `turnout explain` is asked about. The command line and the control socket both read this table.
import { type Destination, parseDestination } from "../net/address.js";
import { parseDomain } from "../policy/host-pattern.js";
import { NETWORKS } from "../policy/rule-syntax.js";
import { list, optional, required, single, type ValuesOf } from "./option.js";
import * as value from "./values.js";

const HTTPS_PORT = 443;

const destination: value.Value<Destination> = {
  name: "HOST[:PORT]",
  expected: "a name or an address, with a port unless that is 443, as in example.com or [2001:db8::1]:80",
  parse: (text) =>
    parseDestination(
      text.replace(/^[^:]+/, (host) => parseDomain(host) ?? host),
      HTTPS_PORT,
    ),
};

export const QUESTION = {
  destination: required(destination, { flag: "destination", help: "Where it goes; the port is 443 unless given" }),
  network: single(value.choice("NAME", NETWORKS), { flag: "network", help: "tcp or udp", default: "tcp" }),
  source: single(value.ip, { flag: "src", help: "Its client's address", default: "127.0.0.1" }),
  user: optional(value.userName, { flag: "user", help: "Who its client logged in as" }),
  listenPort: optional(value.port, { flag: "listen-port", help: "The port it arrives on; by default the first" }),
  ip: optional(value.ip, {
    flag: "dst-ip",
    help: "Take it as redirected to this address, with HOST as the name in its first bytes",
  }),
  alpn: list(value.matching("NAME", /^[!-~]{1,255}$/, "the name of a protocol, as in h2 or http/1.1"), {
    flag: "alpn",
    help: "The protocols that its TLS hello offers",
  }),
};

export type Question = ValuesOf<typeof QUESTION>;
