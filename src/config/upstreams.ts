import { type Destination, formatDestination, parseDestination } from "../net/address.js";
import type { Fields, UpstreamSpec } from "../upstream/protocol.js";
import type { Settings } from "./options.js";
import { chooseProbeTargets } from "./probe-targets.js";
import { SettingsError } from "./settings-error.js";
import { readTextFile } from "./text-file.js";
import { type Draft, parseUpstreamList, protocolNamed } from "./upstream-list.js";
import type { Warnings } from "./warnings.js";
import { quote } from "./wording.js";

/** Options that list addresses for the protocol of the same name. */
const ADDRESS_OPTIONS = ["socks5", "http"] as const;

/** The upstreams given as options, then those of the list, each with a tag of its own. */
export async function loadUpstreams(settings: Settings, warnings: Warnings): Promise<UpstreamSpec[]> {
  const { list } = settings;
  const given = ADDRESS_OPTIONS.flatMap((name) => settings[name].map((address) => draftAt(address, name, settings)));
  const listed =
    list === undefined
      ? []
      : parseUpstreamList(await readTextFile(list, "the upstream list"), list, settings, warnings);
  return assignTags([...given, ...listed], warnings);
}

function draftAt(address: Destination, name: string, settings: Settings): Draft {
  const { maxWaitMs, warm } = settings;
  const protocol = protocolNamed(name);
  if (!protocol) throw new Error(`no protocol is named ${name}`);
  const place = `--${name} ${formatDestination(address)}`;
  const fields: Fields = {
    address: () => address,
    text: () => undefined,
    flag: () => false,
    fail(key, problem) {
      throw new SettingsError(`${place}: ${key}: ${problem}`);
    },
  };
  const common = { protocol: protocol.label, maxWaitMs, warm, scoreBase: 0, capabilities: new Set<string>() };
  return { ...protocol.configure(fields), ...common, ...chooseProbeTargets(settings), tag: undefined, place };
}

/** Tags name upstreams in metrics and across reloads, so no two may be the same. */
function assignTags(drafts: readonly Draft[], warnings: Warnings): UpstreamSpec[] {
  const plainUses = new Map<string, number>();
  for (const tag of drafts.map(plainTag)) plainUses.set(tag, (plainUses.get(tag) ?? 0) + 1);
  const wanted = (draft: Draft) =>
    draft.tag ?? (plainUses.get(plainTag(draft)) === 1 ? plainTag(draft) : draft.address || plainTag(draft));
  const reserved = new Set(drafts.map(wanted));
  const lastNumber = new Map<string, number>();
  return drafts.map((draft) => {
    const { place, ...spec } = draft;
    const base = wanted(draft);
    let number = (lastNumber.get(base) ?? 0) + 1;
    while (number > 1 && reserved.has(`${base}-${number}`)) number++;
    lastNumber.set(base, number);
    const tag = number === 1 ? base : `${base}-${number}`;
    if (tag !== base) warnings.add(`${place}: the tag ${quote(base)} is taken, so this upstream is ${quote(tag)}`);
    return Object.freeze({ ...spec, tag });
  });
}

function plainTag({ tag, address, protocol }: Draft): string {
  return tag ?? parseDestination(address)?.port.toString() ?? protocol.toLowerCase();
}
