import type { DownloadView, ListView } from "../../observe/view.js";
import type { ListSlot } from "../../policy/lists/slot.js";

/** One for each file or URL. URLs that differ only in what is not shown are numbered. */
export function listViews(
  slots: readonly ListSlot[],
  downloadOf: (url: string) => DownloadView | undefined,
): ListView[] {
  const views = new Map<string, ListView>();
  const alike = new Map<string, number>();
  for (const { spec, list } of slots) {
    if (views.has(spec.source)) continue;
    const count = (alike.get(spec.shown) ?? 0) + 1;
    alike.set(spec.shown, count);
    views.set(spec.source, {
      name: count > 1 ? `${spec.shown} (${count})` : spec.shown,
      entries: list?.size ?? 0,
      download: spec.isUrl ? downloadOf(spec.source) : undefined,
    });
  }
  return [...views.values()];
}
