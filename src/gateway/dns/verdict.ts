// What becomes of one query.
import { type ListedServer, listedAddresses } from "../../dns/host-files.js";
import * as local from "../../dns/local-names.js";
import type { VirtualAddresses } from "../../dns/virtual/addresses.js";
import { ANY_RESOLVER } from "../../intake/dns.js";
import { type Endpoint, isWithin, parseHost } from "../../net/address.js";
import type { Ip } from "../../net/ip.js";
import { isThisHost } from "../../net/locality.js";
import { rejectsName } from "../../policy/rejected-names.js";
import { type DnsQuery, Type } from "../../protocol/dns.js";
import { Code, makeAnswer } from "../../protocol/dns-answers.js";
import { guard } from "../reach.js";
import { hostServers } from "./host-servers.js";
import type { Names } from "./names.js";

/** Asked about a single label, these are about a top-level domain, as a resolver that checks signatures needs. */
const ZONE_TYPES: readonly number[] = [Type.NS, Type.SOA, Type.DS, Type.DNSKEY];
const ADDRESS_TYPES: readonly number[] = [Type.A, Type.AAAA, Type.ANY, Type.SVCB, Type.HTTPS];

/** Who asks whom. */
export interface Call {
  readonly source: Endpoint;
  readonly listenPort: number;
  readonly destination: Endpoint;
}

type OwnAnswer = "virtual" | "rejected" | "local";

export type Verdict =
  | { readonly kind: "answer"; readonly answer: Buffer; readonly countsAs: OwnAnswer }
  /** From this host, to each in turn. */
  | { readonly kind: "ask"; readonly servers: readonly ListedServer[] }
  /** By the rules, to `farServer`. */
  | { readonly kind: "carry"; readonly hidesAddresses: boolean };

export function judge(query: DnsQuery, call: Call, names: Names): Verdict {
  const { name } = query;
  const { settings, rules } = names.config;
  const source = call.source.host;
  const answer = (countsAs: OwnAnswer, code: number, data?: ReadonlyArray<Ip | string>): Verdict => {
    return { kind: "answer", answer: makeAnswer(query, code, data), countsAs };
  };
  // It must get a real address, and must not wait for the upstream that it may be the name of.
  if (names.own?.isPassedOn(name, source)) {
    return { kind: "ask", servers: [namesNoServer(call, names) ? settings.dnsAddr : call.destination] };
  }
  const reversed = local.readReverseName(name);
  if (query.isOrdinary && reversed?.isWhole && names.virtual?.covers(reversed.ip)) {
    const known = names.virtual.nameOf(reversed.ip);
    if (known === undefined) return answer("virtual", Code.noSuchName);
    return answer("virtual", Code.noError, query.type === Type.PTR || query.type === Type.ANY ? [known] : []);
  }

  const isHost = local.isSingleLabel(name) && query.wantsRecursion && !ZONE_TYPES.includes(query.type);
  const isOnlyLocal = isHost || local.isInLocalDomain(name) || (!query.isOrdinary && isToLocal(call, names));
  if (isOnlyLocal && farServer(call, names) === call.destination) return answer("local", Code.noSuchName);
  // A search domain can be a public one too, so with no local resolver its names are like any other.
  const servers = isOnlyLocal || local.isInSearchDomain(name) ? localServers(call, names) : [];
  const isLocal = isOnlyLocal || servers.length > 0;
  const virtual = settings.dns === "virtual" && !isWithin(name, settings.realDns) ? names.virtual : undefined;
  const mustBeNamed = isLocal || (rules.hasAddressRules && !virtual);
  if (query.isOrdinary && rejectsName(rules, name, source, mustBeNamed)) return answer("rejected", Code.noSuchName);

  if (servers.length > 0) return { kind: "ask", servers };
  if (isLocal) {
    const listed = listedAddresses(name);
    const wanted = listed.filter(({ family }) => query.type === typeOf(family));
    return answer("local", listed.length > 0 ? Code.noError : Code.noSuchName, wanted);
  }
  const standsIn = virtual && query.isOrdinary && ADDRESS_TYPES.includes(query.type) && canBeDialled(name);
  if (standsIn) return answer("virtual", Code.noError, standIns(query, virtual));
  return { kind: "carry", hidesAddresses: virtual !== undefined && query.isOrdinary };
}

/** The server that is asked through an upstream: the client's own choice, unless no upstream could reach that. */
export function farServer(call: Call, names: Names): Endpoint {
  return namesNoServer(call, names) || isToLocal(call, names) ? names.config.settings.dnsAddr : call.destination;
}

function namesNoServer({ destination }: Call, { virtual }: Names): boolean {
  return destination === ANY_RESOLVER || virtual?.covers(destination.host) === true;
}

function isToLocal(call: Call, names: Names): boolean {
  return !namesNoServer(call, names) && local.isLocalAddress(call.destination.host);
}

/** The one that was asked, or else this host's. None that may itself have sent the query, which would go round. */
function localServers(call: Call, names: Names): readonly ListedServer[] {
  const source = call.source.host;
  const isBarred = (ip: Ip) => guard(ip, source, undefined, names.config.settings.allowDest) !== undefined;
  if (isToLocal(call, names) && !isBarred(call.destination.host)) return [call.destination];
  const maySend = (ip: Ip): boolean => ip.equals(source) || (isThisHost(ip) && isThisHost(source));
  return hostServers(names).filter(({ host }) => local.isLocalAddress(host) && !maySend(host));
}

function canBeDialled(name: string): boolean {
  return typeof parseHost(name) === "string" && name.includes(".") && !name.endsWith(".arpa");
}

/** SVCB and HTTPS get none: their hints and other targets would lead past the name. */
function standIns({ name, type }: DnsQuery, virtual: VirtualAddresses): Ip[] {
  const families = ([4, 6] as const).filter((family) => type === Type.ANY || type === typeOf(family));
  return families.flatMap((family) => virtual.addressOf(name, family) ?? []);
}

function typeOf(family: 4 | 6): number {
  return family === 4 ? Type.A : Type.AAAA;
}
