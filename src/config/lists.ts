import type { Rules } from "../policy/rules.js";
import { fillSlot, readListFile } from "./list-file.js";
import type { Settings } from "./options.js";
import type { Warnings } from "./warnings.js";

/** Fills the slots of the rules' lists. Opens no socket. */
export async function loadLists({ rules }: { settings: Settings; rules: Rules }, warnings: Warnings): Promise<void> {
  for (const slot of rules.lists) {
    if (slot.spec.isUrl) continue;
    for (const warning of fillSlot(slot, await readListFile(slot.spec.source, slot.spec))) warnings.add(warning);
  }
}
