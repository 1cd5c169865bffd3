// Made-up entries with the shape of published lists: names of about 20 characters, and networks of 13 lengths.
const ENDINGS = ["com", "net", "org", "info", "co.uk"];
const HOSTS = ["", "", "ads.", "tracker.", "cdn1.eu."];

const scrambled = (index) => Math.imul(index + 1, 0x9e3779b1) >>> 0;

export const domainOf = (index) =>
  `${HOSTS[index % 5]}${scrambled(index).toString(36)}-site.${ENDINGS[scrambled(index) % 5]}`;

/** All are in 64.0.0.0/2, where the benchmark's sites are not. */
export function addressOf(index) {
  const word = 0x40000000 | (scrambled(index) >>> 2);
  return [24, 16, 8, 0].map((shift) => (word >>> shift) & 255).join(".");
}

export const prefixOf = (index) => `${addressOf(index)}/${20 + (index % 13)}`;

export const linesOf = (count, entryOf) => Array.from({ length: count }, (_, index) => `${entryOf(index)}\n`).join("");
