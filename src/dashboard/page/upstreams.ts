import type { Overview, Probes, UpstreamState } from "../api.js";
import { Chart, type Point } from "./chart.js";
import type { Act } from "./client.js";
import { button, el, field, panel, setAttributes, setLongText, setState, setText, type Tone } from "./dom.js";
import { count, delay, NOTHING, rate } from "./format.js";
import type { History } from "./history.js";
import { Sparkline } from "./sparkline.js";
import { LiveTable, type Row } from "./table.js";

const FIRST_FEW = 10;
const CHARTED = 6;
const TONES: Record<UpstreamState["state"], Tone> = { good: "good", doubted: "warn", out: "bad", drained: "idle" };
const COLUMNS = {
  "rank figure": "#",
  name: "Upstream",
  state: "State",
  why: "Why",
  "delay figure": "Probe",
  "first figure": "First byte",
  "traffic figure": "Traffic",
  "open figure": "Open",
  "errors figure": "Errors",
  actions: "Actions",
};

type Ranked = UpstreamState & { readonly rank: number };

/** The table of upstreams, and the charts of all of them or of the one that the user has chosen. */
export class Upstreams {
  readonly element: HTMLElement;
  readonly trafficChart = new Chart("Traffic", rate);
  readonly delayChart = new Chart("Probe delay", delay);
  private readonly table = new LiveTable<Ranked>("Upstreams", COLUMNS, tagOf, () => this.createRow());
  private readonly filter = field("Filter upstreams", "Filter by name or state", "search");
  private readonly note = el("span", "note");
  private readonly more = button("", () => this.expand(), "more");
  private readonly probeAll = button("Probe all", () => this.act("probe", {}));
  private readonly act: Act;
  private readonly history: History;
  private probes = new Map<string, readonly Point[]>();
  private overview: Overview | undefined;
  private chosen: string | undefined;
  private expanded = false;

  constructor(act: Act, history: History) {
    this.act = act;
    this.history = history;
    this.filter.addEventListener("input", () => this.draw(true));
    const tools = [this.note, this.table.held, this.filter, this.probeAll];
    this.element = panel("upstreams", "Upstreams", tools, this.table.element, this.more);
  }

  show(overview: Overview, probes?: Probes): void {
    this.overview = overview;
    if (probes) this.probes = new Map(probes.upstreams.map((each) => [each.tag, each.probes]));
    this.draw(false);
  }

  private expand(): void {
    this.expanded = !this.expanded;
    this.draw(true);
  }

  private choose(tag: string): void {
    this.chosen = this.chosen === tag ? undefined : tag;
    this.draw(false);
  }

  private draw(asked: boolean): void {
    if (!this.overview) return;
    const { upstreams, strategy, trusted } = this.overview;
    if (!upstreams.some(({ tag }) => tag === this.chosen)) this.chosen = undefined;
    const words = this.filter.value.toLowerCase().split(/\s+/);
    const found = upstreams
      .map((each, index) => ({ ...each, rank: index + 1 }))
      .filter(({ tag, state, protocol, address }) => {
        return words.every((word) => `${tag} ${state} ${protocol} ${address}`.toLowerCase().includes(word));
      });
    const whenEmpty = upstreams.length > 0 ? "No upstream matches." : "There are no upstreams.";
    this.table.show(this.expanded ? found : found.slice(0, FIRST_FEW), whenEmpty, asked);
    setText(this.note, `in rank order · strategy: ${strategy}`);
    this.more.hidden = found.length <= FIRST_FEW;
    setText(this.more, this.expanded ? `Show the first ${FIRST_FEW}` : `Show all ${count(found.length)}`);
    setAttributes(this.probeAll, { "aria-disabled": String(!trusted) });
    this.drawCharts(this.overview);
  }

  private drawCharts({ upstreams, time }: Overview): void {
    const samples = this.chosen === undefined ? this.history.total : this.history.of(this.chosen);
    const down = { name: "Down", filled: true, points: samples.map((each): Point => [each.time, each.down]) };
    const up = { name: "Up", points: samples.map((each): Point => [each.time, each.up]) };
    this.trafficChart.show(this.chosen ?? "total", [down, up], time);

    const tags = this.chosen === undefined ? upstreams.slice(0, CHARTED).map(tagOf) : [this.chosen];
    const lines = tags.map((name) => ({ name, points: this.probes.get(name) ?? [] }));
    this.delayChart.show(this.chosen ?? (upstreams.length > CHARTED ? `the best ${CHARTED}` : ""), lines, time);
  }

  private createRow(): Row<Ranked> {
    let shown: Ranked;
    const [rank, state, probe, first, traffic] = [el("span"), el("span"), el("span"), el("span"), el("span")];
    const [where, why, open, errors] = [el("small"), el("span", "clamp"), el("span"), el("span")];
    const pinned = el("small", "pinned");
    const [delays, rates] = [new Sparkline(), new Sparkline()];
    const name = button("", () => this.choose(shown.tag), "link");
    const probeNow = button("Probe", () => this.act("probe", { tag: shown.tag }));
    const drain = button("", () => this.act("drain", { tag: shown.tag, drained: shown.state !== "drained" }));
    const pin = button("", () => this.act("pin", { tag: shown.pinned ? null : shown.tag }));
    return {
      cells: [
        rank,
        el("div", "stack", name, where),
        el("div", "stack", state, pinned),
        why,
        el("div", "trend", delays.element, probe),
        first,
        el("div", "trend", rates.element, traffic),
        open,
        errors,
        el("div", "buttons", probeNow, drain, pin),
      ],
      show: (upstream) => {
        shown = upstream;
        const { tag, protocol, address, udp } = upstream;
        const probes = this.probes.get(tag) ?? [];
        const totals = this.history.of(tag).flatMap(({ down, up }) => (down === null || up === null ? [] : down + up));
        setText(rank, String(upstream.rank));
        setText(name, tag);
        setAttributes(name, { "aria-pressed": String(tag === this.chosen), title: `Chart ${tag} alone` });
        setLongText(where, `${protocol} ${address}${udp === "doubted" ? " · UDP doubted" : ""}`);
        setState(state, TONES[upstream.state], upstream.state);
        setText(pinned, upstream.pinned ? "pinned" : "");
        // The score ranks it, and one last probe can seem to say otherwise.
        const score = upstream.score === null ? [] : [`score ${Math.round(upstream.score)}`];
        setLongText(why, [...upstream.reasons, ...score].join("; ") || NOTHING);
        setText(probe, upstream.delay_ms === null && probes.length > 0 ? "failed" : delay(upstream.delay_ms));
        setText(first, delay(upstream.first_byte_ms));
        setText(traffic, rate(totals.at(-1)));
        setText(open, count(upstream.open));
        setText(errors, count(upstream.errors));
        delays.show(probes.map(([, value]) => value));
        rates.show(totals);
        const verbs = [
          [probeNow, "Probe"],
          [drain, upstream.state === "drained" ? "Undrain" : "Drain"],
          [pin, upstream.pinned ? "Unpin" : "Pin"],
        ] as const;
        for (const [control, verb] of verbs) {
          setText(control, verb);
          setAttributes(control, { "aria-label": `${verb} ${tag}`, "aria-disabled": String(!this.overview?.trusted) });
        }
      },
    };
  }
}

function tagOf({ tag }: UpstreamState): string {
  return tag;
}
