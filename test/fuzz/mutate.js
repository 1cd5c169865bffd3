// Seeded changes to an input.
const EDGES = [0, 1, 2, 3, 4, 10, 13, 32, 0x3f, 0x40, 0x7f, 0x80, 0xa0, 0xc0, 0xfb, 0xff];
const WORDS = [
  ...["\r\n", "\n", "\t", "\\", '"', "'", " #", ";", "=", ":", "::", "%", "%00", "@", "/", ".", "*", "[", "]", ","],
  ...["0", "-1", "010", "0x1f", "256", "65536", "4294967296", "1e9", "é", "İ", "\u2028", "\ufeff", "😀"],
  ...["__proto__", "constructor", "toString", "null", "true"],
].map((word) => Buffer.from(word));
const LONGEST = 8192;

/** Gives whole numbers below a bound. */
export function randomFrom(seed) {
  let state = Math.imul(seed, 0x9e3779b1) || 1;
  return (bound) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return Math.floor(((state >>> 0) / 2 ** 32) * bound);
  };
}

export const seedsOf = ({ seeds, isJson }) => seeds.map((seed) => Buffer.from(isJson ? JSON.stringify(seed) : seed));
export const pick = (items, random) => items[random(items.length)];

const sliceOf = (bytes, random) => bytes.subarray(random(bytes.length)).subarray(0, 1 + random(2 << random(7)));
const wordOf = (bytes, random) => Buffer.from(pick(bytes.latin1Slice().match(/[\w.-]+|.+/g) ?? [""], random), "latin1");
const lineOf = (bytes, random) => Buffer.from(`${pick(bytes.latin1Slice().split("\n"), random)}\n`, "latin1");
const put = (bytes, at, dropped, part) => Buffer.concat([bytes.subarray(0, at), part, bytes.subarray(at + dropped)]);

const CHANGES = [
  (bytes, at, random) => put(bytes, at, 1, Buffer.of(bytes[at] ^ (1 << random(8)))),
  (bytes, at, random) => put(bytes, at, 1, Buffer.of(bytes[at] + random(9) - 4)),
  (bytes, at, random) => put(bytes, at, random(2), Buffer.of(random(256))),
  (bytes, at, random) => put(bytes, at, random(2), Buffer.of(pick(EDGES, random))),
  (bytes, at, random) => put(bytes, at, random(4), pick(WORDS, random)),
  (bytes, at, random) => put(bytes, at, 1 + random(2 << random(8)), Buffer.of()),
  (bytes, at, random, other) => put(bytes, at, random(2) * random(16), sliceOf(other, random)),
  (bytes, at, random, other) => put(bytes, bytes.indexOf("\n", at) + 1, 0, lineOf(other, random)),
  (bytes, at, random, other) => {
    const start = bytes.lastIndexOf(" ", at) + 1;
    return put(bytes, start, /^\S*/.exec(bytes.latin1Slice(start))[0].length, wordOf(other, random));
  },
  (bytes, _at, random) => stretch(bytes, 32 << random(5), random),
];

/** A child of one input in `corpus`, with parts of others. */
export function mutate(corpus, random, isJson) {
  let bytes = pick(corpus, random);
  if (isJson) return graft(bytes, pick(corpus, random), random);
  for (let left = 1 + random(1 << random(3)); left > 0; left--) {
    bytes = pick(CHANGES, random)(bytes, random(bytes.length + 1), random, pick(corpus, random));
  }
  return bytes.subarray(0, LONGEST);
}

/** Repeats a few bytes, which is what shows a parser that takes more than linear time. */
export function stretch(bytes, size, random) {
  const at = random(bytes.length);
  const part = random(4) === 0 || bytes.length === 0 ? pick(WORDS, random) : bytes.subarray(at, at + 1 + random(3));
  return put(bytes, at, 0, Buffer.alloc(size, part));
}

/** Puts a value of one JSON document in the place of one in another. */
function graft(bytes, other, random) {
  const placesIn = (holder) =>
    Object.entries(holder).flatMap(([key, value]) => [
      [holder, key],
      ...(value && typeof value === "object" ? placesIn(value) : []),
    ]);
  const root = [JSON.parse(bytes)];
  const [holder, key] = pick(placesIn(root), random);
  const [donor, donorKey] = pick(placesIn([JSON.parse(other)]), random);
  const odd = [null, [], {}, -1, 2 ** 32, true, String(pick(WORDS, random))];
  holder[key] = random(3) === 0 ? pick(odd, random) : donor[donorKey];
  const child = Buffer.from(JSON.stringify(root[0]));
  return child.length > 4 * LONGEST ? bytes : child;
}
