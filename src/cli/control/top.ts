import { setTimeout as sleep } from "node:timers/promises";
import { SettingsError } from "../../config/settings-error.js";
import type { ConnectionList, Overview } from "../../dashboard/api.js";
import type { Running } from "../find-gateway.js";
import { type Rates, upstreamRows } from "./columns.js";
import { connectionsPath } from "./readings.js";
import { Screen } from "./screen.js";
import type { Target } from "./target.js";
import { TopView } from "./top-view.js";

const INTERVAL_MS = 1000;
/** How soon a key's new question is asked. */
const TICK_MS = 100;
const MOST_LISTED = 1000;

/** Ends only with the process. */
export async function top(wanted: Target): Promise<void> {
  if (!process.stdout.isTTY || !process.stdin.isTTY || process.env.TERM === "dumb") {
    const fix = 'use "ssh -t", or "turnout status" and "turnout connections", which also take --json';
    throw new SettingsError(`"turnout top" needs a terminal; ${fix}`);
  }
  let gateway: Running | undefined = await wanted.find();
  const target = wanted.narrowedTo(gateway);
  const view = new TopView();
  const screen = new Screen(
    (columns, rows) => view.render(columns, rows),
    (key) => view.press(key) === "quit" && process.exit(0),
  );
  const question = () => connectionsPath(view.search, view.sort, Math.min(view.wanted, MOST_LISTED));
  for (;;) {
    const [asked, due] = [question(), performance.now() + INTERVAL_MS];
    try {
      gateway = await read(gateway ?? (await target.find()), target, view, asked);
    } catch (error) {
      if (!(error instanceof SettingsError)) throw error;
      [gateway, view.reading, view.problem] = [undefined, undefined, error.message];
    }
    screen.draw();
    do await sleep(TICK_MS);
    while (performance.now() < due && question() === asked);
  }
}

/** Returns the gateway that answered, which after a quick restart is a new one on the same socket. */
async function read(known: Running, target: Target, view: TopView, question: string): Promise<Running> {
  const earlier = view.reading;
  const [list, latest] = await Promise.all([
    known.client.get<ConnectionList>(question),
    known.client.get<Overview>("/api/v1/overview"),
  ]);
  if (earlier?.overview.started !== latest.started) {
    const gateway = earlier ? await target.find() : known;
    view.reading = { gateway, overview: latest, list, rates: new Map() };
    return gateway;
  }
  // Rates over the moment between two keys would jump about.
  const isTooSoon = Math.abs(latest.time - earlier.overview.time) < INTERVAL_MS / 2;
  view.reading = {
    ...earlier,
    list,
    ...(!isTooSoon && { overview: latest, rates: ratesBetween(earlier.overview, latest) }),
  };
  return known;
}

function ratesBetween(earlier: Overview, later: Overview): Map<string, Rates> {
  const before = new Map(upstreamRows(earlier).map((row) => [row.tag, row]));
  // A reload can start an upstream's counts anew.
  const rate = (from = 0, to: number) => Math.max(0, (8000 * (to - from)) / (later.time - earlier.time));
  return new Map(
    upstreamRows(later).map(({ tag, tx_bytes, rx_bytes }) => [
      tag,
      { up: rate(before.get(tag)?.tx_bytes, tx_bytes), down: rate(before.get(tag)?.rx_bytes, rx_bytes) },
    ]),
  );
}
