// The metrics of the rules' lists.
import type { ListView } from "../view.js";
import { counter, type Family, gauge, type Sample } from "./family.js";

export function listFamilies(lists: readonly ListView[]): Family[] {
  const each = (read: (list: ListView) => number | undefined): Sample[] =>
    lists.flatMap((list) => {
      const value = read(list);
      return value === undefined ? [] : [{ labels: { list: list.name }, value }];
    });
  const secondsSince = (time: number | undefined) => time && Math.max(0, Math.round((Date.now() - time) / 1000));
  const entries = each((list) => list.entries);
  const ages = each(({ download }) => secondsSince(download?.checkedAt));
  const failures = each(({ download }) => download?.failures);
  return [
    gauge("turnout_list_entries", "Entries of a list that are in force.", entries),
    gauge("turnout_list_age_seconds", "Since the server last sent or confirmed a list.", ages),
    counter("turnout_list_download_failures", "Downloads of a list that failed.", failures),
  ].filter(({ values }) => values.length > 0);
}
