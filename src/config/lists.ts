import { messageOf } from "../net/failure.js";
import type { ListSlot } from "../policy/lists/slot.js";
import type { Config } from "./config.js";
import { ListCache } from "./list-cache.js";
import { copies, readingOf, restore, slotsByUrl } from "./list-copies.js";
import { fillSlot, readListFile } from "./list-file.js";
import { SettingsError } from "./settings-error.js";
import { stateFolder } from "./state-dir.js";
import type { Warnings } from "./warnings.js";
import { quote, suggest } from "./wording.js";

type Parts = Pick<Config, "settings" | "rules" | "upstreams">;

/** Fills the slots of the rules' lists, from files and from the copies of URLs. Opens no socket. */
export async function loadLists(parts: Parts, warnings: Warnings): Promise<void> {
  const { settings, rules } = parts;
  for (const slot of rules.lists) {
    if (slot.spec.isUrl) continue;
    for (const warning of fillSlot(slot, await readListFile(slot.spec.source, slot.spec))) warnings.add(warning);
  }
  const folder = stateFolder(settings.stateDir);
  for (const [url, slots] of slotsByUrl(rules.lists)) {
    checkVia(slots, parts);
    if (folder !== undefined) {
      const cache = new ListCache(folder);
      await restore(url, slots, cache).catch((error: unknown) => {
        warnings.add(`${cache.pathOf(url)}: the copy of ${slots[0]?.spec.shown} is not used: ${messageOf(error)}`);
      });
    }
    for (const slot of slots) {
      const list = copies.get(url)?.lists.get(readingOf(slot.spec));
      for (const warning of list ? fillSlot(slot, list) : [lacksCopy(slot, settings.policy, folder)])
        warnings.add(warning);
    }
  }
}

function lacksCopy({ spec, line }: ListSlot, rules: string | undefined, folder: string | undefined): string {
  const why = folder === undefined ? "is not kept without a --state-dir" : `has no copy in ${folder} yet`;
  return `${rules}:${line}: ${spec.shown} ${why}, and matches nothing until the gateway has downloaded it`;
}

/** `slots` are those of one URL, which is downloaded once for all of them. */
function checkVia(slots: readonly ListSlot[], { settings, upstreams }: Parts): void {
  const ways = [...upstreams.map(({ tag }) => tag), "direct"];
  const first = slots.find(({ spec }) => spec.via !== undefined);
  for (const { spec, line } of slots) {
    if (spec.via === undefined) continue;
    const place = `${settings.policy}:${line}`;
    if (!ways.includes(spec.via)) {
      const fix = suggest(spec.via, ways, 'write the tag of one, or "via direct"');
      throw new SettingsError(`${place}: "via" names ${quote(spec.via)}, which is no upstream; ${fix}`);
    }
    if (spec.via !== first?.spec.via) {
      throw new SettingsError(`${place}: line ${first?.line} has another "via" for this URL; keep one of them`);
    }
  }
}
