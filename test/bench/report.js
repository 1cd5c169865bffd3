// Turns samples into Markdown.
//
// A row has a `name` for --only, a `title`, what it `needs` of a contender, `run(owner, entrants, options)`, and
// `measures`. It may choose its own `field(contenders)`, or give a reason to `skip` it. Each
// measure is one line of a table:
//   label, of(sample)
//   more      more is better
//   paced     it says little about the proxy when the load's core is the limit
//   target    for Turnout: `{ most }`, `{ under }`, `{ peer, ratio }`, `{ peers, ratio }` for the best of them, or a list
// A sample may also say that it was `loadBound` or `disturbed`.

const NOTES = {
  "†": "The load's core was the limit, so the proxy could do more: compare CPU time.",
  "‡": "Other work got in the way: measure again on a quiet machine.",
};

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function formatNumber(value) {
  if (Number.isInteger(value) || Math.abs(value) >= 100) return Math.round(value).toLocaleString("en-US");
  return value.toFixed(Math.abs(value) >= 10 ? 1 : 2);
}

const figureOf = (entrant, measure) =>
  entrant && entrant.fault === undefined ? median(entrant.samples.map(measure.of)) : undefined;

const mostly = (flag, { samples }) => samples.filter((sample) => sample[flag]).length > samples.length / 2;
const loadMark = (measure, entrant) => (measure.paced && mostly("loadBound", entrant) ? " †" : "");

function figureCell(entrant, measure) {
  if (!entrant) return "";
  if (entrant.fault !== undefined) return "**failed**";
  const { samples } = entrant;
  const figure = figureOf(entrant, measure);
  const deviation = median(samples.map((sample) => Math.abs(measure.of(sample) - figure)));
  const spread = samples.length > 1 && figure > 0 ? ` ±${Math.round((100 * deviation) / figure)}%` : "";
  return `${formatNumber(figure)}${spread}${loadMark(measure, entrant)}`;
}

/** Above 1, Turnout is ahead. It is rounded down, so that a miss never reads as the target. */
function ratioOf(ours, theirs, measure) {
  if (!(ours > 0 && theirs > 0)) return undefined;
  return Math.floor(100 * (measure.more ? ours / theirs : theirs / ours)) / 100;
}

function targetCell({ peers, peer = peers && "the better", ratio, most, under }, ours, ratioTo) {
  const reached = (peers ?? [peer]).map(ratioTo).reduce((least, each) => (least < each ? least : (each ?? least)));
  const [text, figure, met] = peer
    ? [`${Number.isInteger(10 * ratio) ? ratio.toFixed(1) : ratio}x ${peer}`, reached, reached >= ratio]
    : most === undefined
      ? [`under ${under}`, ours, ours < under]
      : [most === 0 ? "none" : `at most ${most}`, ours, ours <= most];
  return figure === undefined ? text : `${text}: ${met ? "met" : "**missed**"}`;
}

function linesOf({ row, entrants }, contenders, peers) {
  const find = (name) => entrants.find(({ contender }) => contender.name === name);
  const disturbed = entrants.some((entrant) => mostly("disturbed", entrant));
  return row.measures.map((measure, index) => {
    const ours = figureOf(find("turnout"), measure);
    const ratioTo = (name) => ratioOf(ours, figureOf(find(name), measure), measure);
    const mark = ours === undefined ? "" : loadMark(measure, find("turnout"));
    return [
      index === 0 ? `${row.title}${disturbed ? " ‡" : ""}` : "",
      measure.label,
      ...contenders.map(({ name }) => figureCell(find(name), measure)),
      ...peers.map(({ name }) => ratioTo(name)?.toFixed(2).concat("x") ?? ""),
      measure.target
        ? [measure.target]
            .flat()
            .map((target) => targetCell(target, ours, ratioTo))
            .join("; ") + mark
        : "",
    ];
  });
}

/** Padded, so that it reads as well in a terminal. All columns but the first two and the last hold numbers. */
function markdownTable([head, ...lines]) {
  const isNumeric = (column) => column >= 2 && column < head.length - 1;
  const widths = head.map((_, column) => Math.max(...[head, ...lines].map((line) => line[column].length)));
  const rule = widths.map((width, column) => (isNumeric(column) ? ":" : "").padStart(width, "-"));
  const pad = (cell, column) => (isNumeric(column) ? cell.padStart(widths[column]) : cell.padEnd(widths[column]));
  return [head, rule, ...lines].map((line) => `| ${line.map(pad).join(" | ")} |`).join("\n");
}

/** `results` has the `row` and its `entrants` for each row that ran. */
export function formatSection({ title, ratios }, results) {
  const entrants = results.flatMap((result) => result.entrants);
  const contenders = [...new Set(entrants.map(({ contender }) => contender))];
  const peers = ratios && contenders[0].name === "turnout" ? contenders.slice(1) : [];
  const table = markdownTable([
    ["", "", ...contenders.map((one) => one.title), ...peers.map((peer) => `against ${peer.title}`), "Target"],
    ...results.flatMap((result) => linesOf(result, contenders, peers)),
  ]);
  const notes = Object.entries(NOTES).flatMap(([mark, text]) => (table.includes(mark) ? [`${mark} ${text}`] : []));
  const faults = entrants
    .filter(({ fault }) => fault !== undefined)
    .map(({ contender, row, fault }) => `${contender.title} failed in "${row.title}": ${fault.split("\n")[0]}`);
  return [`### ${title}`, table, ...notes, ...faults].join("\n\n");
}
