import type { Format } from "./entry.js";
import { adblock } from "./formats/adblock.js";
import { autoproxy, omnip } from "./formats/autoproxy.js";
import { clash } from "./formats/clash.js";
import { dnsmasq } from "./formats/dnsmasq.js";
import { hosts } from "./formats/hosts.js";
import { plain } from "./formats/plain.js";
import { runnel } from "./formats/runnel.js";
import { FORMAT_NAMES, type FormatName } from "./spec.js";

export const FORMATS: Readonly<Record<FormatName, Format>> = {
  plain,
  hosts,
  dnsmasq,
  autoproxy,
  omnip,
  adblock,
  clash,
  runnel,
};

/** How many of a list's first lines decide on its format. */
export const SAMPLE_LINES = 2000;

const HEADER = /^\[(?:AutoProxy|Adblock|uBlock)|^payload\s*:/i;
/** A few stray lines do not turn a plain list into something else, where its names would mean less. */
const LEAST_SHARE = 0.1;

/** A header decides, or else the format that most lines speak for. */
export function detectFormat(sample: readonly string[]): FormatName {
  const marked = FORMAT_NAMES.filter((name) => name !== "plain");
  const header = sample.find((line) => HEADER.test(line));
  const count = (name: FormatName): number => sample.filter((line) => FORMATS[name].mark.test(line)).length;
  const announced = header === undefined ? undefined : marked.find((name) => FORMATS[name].mark.test(header));
  if (announced) return announced;
  const best = marked.reduce((most, name) => (count(name) > count(most) ? name : most));
  // Adblock lists may hold the lines of a hosts file, but not the other way round.
  const chosen = best === "hosts" && count("adblock") > LEAST_SHARE * count("hosts") ? "adblock" : best;
  // A plain list may hold the lines of these two, and they keep their meaning.
  const share = chosen === "hosts" || chosen === "dnsmasq" ? 1 : LEAST_SHARE;
  return count(chosen) > share * count("plain") ? chosen : "plain";
}
