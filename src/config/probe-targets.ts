import { type Destination, parseHost } from "../net/address.js";
import { Ip } from "../net/ip.js";
import type { Blueprint, ProbeTarget, UpstreamSpec } from "../upstream/protocol.js";
import type { Value } from "./values.js";

export const DEFAULT_TEST_DNS: Destination = { host: new Ip(0, 0, 0xffff, 0x08080808), port: 53 };

const DEFAULT_PORTS: Readonly<Record<string, number>> = { "http:": 80, "https:": 443 };

export const probeUrl: Value<ProbeTarget> = {
  name: "URL",
  expected: "an http:// or https:// URL without user or password, as in https://example.com/",
  parse(text) {
    const url = URL.parse(text);
    const defaultPort = url ? DEFAULT_PORTS[url.protocol] : undefined;
    if (!url || defaultPort === undefined || url.username !== "" || url.password !== "") return undefined;
    const host = parseHost(url.hostname);
    return host === undefined ? undefined : { host, port: Number(url.port) || defaultPort, url };
  },
};

export interface GivenTargets {
  readonly testUrl: readonly ProbeTarget[];
  readonly testDns: readonly Destination[];
}

/** The first of `sources` that names any target names them all, so the public default is never probed unasked. */
export function chooseProbeTargets(...sources: GivenTargets[]): Pick<UpstreamSpec, "probeTargets" | "testDns"> {
  const given = sources.find(({ testUrl, testDns }) => testUrl.length + testDns.length > 0);
  const probeTargets = given ? [...given.testUrl, ...given.testDns] : [DEFAULT_TEST_DNS];
  return { probeTargets, testDns: given?.testDns[0] ?? probeTargets[0] ?? DEFAULT_TEST_DNS };
}

/** The shared targets that an upstream can reach. Failing that its own name servers, or else none. */
export function reachableTargets(shared: GivenTargets, { serves, nameServers = [] }: Blueprint): GivenTargets {
  if (!serves) return shared;
  const isGiven = shared.testUrl.length + shared.testDns.length > 0;
  const testUrl = shared.testUrl.filter(serves);
  const testDns = (isGiven ? shared.testDns : [DEFAULT_TEST_DNS]).filter(serves);
  if (testUrl.length + testDns.length > 0) return { testUrl, testDns };
  return { testUrl, testDns: nameServers.map((host) => ({ host, port: 53 })).filter(serves) };
}
