import { dirname } from "node:path";
import { formatDestination, parseDestination } from "../net/address.js";
import type { UpstreamSpec } from "../upstream/protocol.js";
import { type Chained, linkChains } from "./chains.js";
import { quoteKey, type Section } from "./ini.js";
import type { Settings } from "./options.js";
import type { Origin } from "./section-fields.js";
import { SettingsError } from "./settings-error.js";
import { readTextFile } from "./text-file.js";
import { suggestsChain } from "./upstream-keys.js";
import { type Draft, parseUpstreamList, readUpstream } from "./upstream-list.js";
import { entriesOfUrl } from "./upstream-url.js";
import type { GivenUrl } from "./url.js";
import type { Warnings } from "./warnings.js";
import { quote } from "./wording.js";

/** Options that list addresses for the protocol of the same name. */
const ADDRESS_OPTIONS = ["socks5", "http"] as const;

/** The upstreams given as options, then those of the list, each with a tag of its own. */
export async function loadUpstreams(settings: Settings, warnings: Warnings): Promise<UpstreamSpec[]> {
  const written = [
    ...fromAddresses(settings),
    ...settings.upstream.map(fromUrl),
    ...(await fromList(settings, warnings)),
  ];
  const drafts: Draft[] = [];
  for (const [section, origin] of written) drafts.push(await readUpstream(section, origin, settings, warnings));
  const upstreams = linkChains(assignTags(drafts, warnings));
  requireOwnPorts(upstreams, drafts);
  refuseLostChains(upstreams, drafts);
  return upstreams;
}

/** Ignoring `vai = hop` or `through = hop` would send traffic around its chain. */
function refuseLostChains(upstreams: readonly UpstreamSpec[], drafts: readonly Draft[]): void {
  const tags = new Set(upstreams.map(({ tag }) => tag));
  for (const [index, { via, ignored, place }] of drafts.entries()) {
    const stray = ignored.find(
      ({ key, value }) => suggestsChain(key) && tags.has(value) && value !== upstreams[index]?.tag,
    );
    if (!stray || via !== undefined) continue;
    const fix = 'write "via" to go through that one, or remove the key';
    throw new SettingsError(`${place(stray.key)}: unknown key ${quoteKey(stray.key)} names another upstream; ${fix}`);
  }
}

function requireOwnPorts(upstreams: readonly UpstreamSpec[], drafts: readonly Draft[]): void {
  const holders = new Map<number, UpstreamSpec>();
  for (const [index, upstream] of upstreams.entries()) {
    if (!upstream.udpPort) continue;
    const { port, owner } = upstream.udpPort;
    const holder = holders.get(port) ?? upstream;
    holders.set(port, holder);
    if (holder.udpPort?.owner === owner) continue;
    const problem = `${quote(holder.tag)} and ${quote(upstream.tag)} both need UDP port ${port}`;
    throw new SettingsError(`${drafts[index]?.place("config")}: ${problem}; remove ListenPort, which no client needs`);
  }
}

function* fromAddresses(settings: Settings): Generator<[Section, Origin]> {
  for (const protocol of ADDRESS_OPTIONS) {
    for (const address of settings[protocol].map(formatDestination)) {
      const entries = Object.entries({ protocol, address }).map(([key, value]) => ({ key, value, line: 1 }));
      yield [
        { name: undefined, line: 1, entries },
        { directory: ".", place: () => `--${protocol} ${address}` },
      ];
    }
  }
}

function fromUrl(url: GivenUrl, index: number, all: readonly GivenUrl[]): [Section, Origin] {
  const place = all.length > 1 ? `${url.place}, URL ${index + 1}` : url.place;
  const entries = entriesOfUrl(url, 1, (problem) => {
    throw new SettingsError(`${place}: ${problem}`);
  });
  return [
    { name: undefined, line: 1, entries },
    { directory: url.directory, tagsByAddress: true, place: () => place },
  ];
}

async function fromList({ list }: Settings, warnings: Warnings): Promise<Array<[Section, Origin]>> {
  if (list === undefined) return [];
  const origin: Origin = { directory: dirname(list), place: (line) => `${list}:${line}` };
  const sections = parseUpstreamList(await readTextFile(list, "the upstream list"), list, warnings);
  return sections.map((section) => [section, origin]);
}

/** Tags name upstreams in metrics and across reloads, so no two may be the same. */
function assignTags(drafts: readonly Draft[], warnings: Warnings): Chained[] {
  const plainUses = new Map<string, number>();
  for (const tag of drafts.map(plainTag)) plainUses.set(tag, (plainUses.get(tag) ?? 0) + 1);
  const wanted = (draft: Draft) =>
    draft.tag ?? (plainUses.get(plainTag(draft)) === 1 ? plainTag(draft) : draft.address || plainTag(draft));
  const reserved = new Set(drafts.map(wanted));
  const lastNumber = new Map<string, number>();
  return drafts.map((draft) => {
    const { place, ignored, ...spec } = draft;
    const base = wanted(draft);
    let number = (lastNumber.get(base) ?? 0) + 1;
    while (number > 1 && reserved.has(`${base}-${number}`)) number++;
    lastNumber.set(base, number);
    const tag = number === 1 ? base : `${base}-${number}`;
    if (tag !== base)
      warnings.add(`${place("tag")}: the tag ${quote(base)} is taken, so this upstream is ${quote(tag)}`);
    return { spec: { ...spec, tag }, place: place("via") };
  });
}

function plainTag({ tag, address, protocol }: Draft): string {
  return tag ?? parseDestination(address)?.port.toString() ?? protocol.toLowerCase();
}
