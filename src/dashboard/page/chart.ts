import type Plot from "uplot";
import { el, panel, setAttributes, setText } from "./dom.js";
import { clock } from "./format.js";

declare const uPlot: typeof Plot;

const HEIGHT = 150;
const SHORTEST_SPAN_MS = 60_000;
const COLOURS = 6;
const TICKS_MS = [10, 15, 30, 60, 120, 300, 600, 1800, 3600, 10_800, 21_600, 86_400].map((seconds) => 1000 * seconds);

/** A null is a gap. */
export type Point = readonly [time: number, value: number | null];

export interface Line {
  readonly name: string;
  readonly points: readonly Point[];
  readonly filled?: boolean;
}

/** Up to six lines over time. The legend gives the values under the pointer, or else the latest. */
export class Chart {
  readonly element: HTMLElement;
  private readonly scope = el("span", "note");
  private readonly legend = el("ul", "legend");
  private readonly canvas: HTMLElement;
  private readonly format: (value: number | null | undefined) => string;
  /** A line keeps its place, and with that its colour, for as long as it is shown. */
  private lines: Array<Line | undefined> = [];
  private plot: Plot | undefined;
  private now = 0;

  constructor(title: string, format: (value: number | null | undefined) => string) {
    this.format = format;
    this.canvas = el("div", { class: "plot", role: "img", "aria-label": `${title} over time` });
    this.element = panel("chart", title, [this.scope], this.canvas, this.legend);
    new ResizeObserver(() => this.plot?.setSize(this.size())).observe(this.canvas);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.plot?.redraw(false, true));
  }

  show(scope: string, lines: readonly Line[], now: number): void {
    setText(this.scope, scope);
    this.now = now;
    const kept = Array.from({ length: COLOURS }, (_, at) => lines.find(({ name }) => name === this.lines[at]?.name));
    const fresh = lines.filter((line) => !kept.includes(line));
    this.lines = kept.map((line) => line ?? fresh.shift());
    const tables = this.lines.map((line): Plot.AlignedData => {
      const points = line?.points ?? [];
      return [points.map(([time]) => time), points.map(([, value]) => value)];
    });
    this.plot ??= this.create();
    this.plot.setData(uPlot.join(tables));
    this.showLegend();
  }

  private size(): { width: number; height: number } {
    return { width: this.canvas.clientWidth, height: HEIGHT };
  }

  private showLegend(): void {
    const left = this.plot?.cursor.left ?? -1;
    const time = this.plot && left >= 0 ? this.plot.posToVal(left, "x") : Number.POSITIVE_INFINITY;
    for (const [at, line] of this.lines.entries()) {
      const item = this.legend.children[at] ?? this.legend.appendChild(el("li", {}, el("bdi"), el("b")));
      item.toggleAttribute("hidden", !line);
      setAttributes(item, { "data-line": String(at) });
      const value = line?.points.findLast(([when]) => when <= time)?.[1];
      setText(item.children[0] as Element, line?.name ?? "");
      setText(item.children[1] as Element, this.format(value));
    }
  }

  private create(): Plot {
    const style = getComputedStyle(this.canvas);
    const colour = (name: string) => (): string => style.getPropertyValue(`--${name}`);
    const axis = { stroke: colour("muted"), font: `11px ${style.fontFamily}`, ticks: { show: false } };
    const times = (_: Plot, ticks: number[], _axis: number, _space: number, step: number): string[] =>
      ticks.map((time) => clock(time).slice(0, step < 60_000 ? 8 : 5));
    const values = (_: Plot, ticks: number[]): string[] => ticks.map((tick) => this.format(tick).replace(".0 ", " "));
    const series = this.lines.map(
      (_, at): Plot.Series => ({
        stroke: colour(`line-${at}`),
        fill: () => (this.lines[at]?.filled ? `${colour(`line-${at}`)()}22` : "transparent"),
        width: 1.5,
        // A lone probe makes no line.
        points: { show: () => (this.lines[at]?.points.length ?? 0) < 8, size: 4, fill: colour(`line-${at}`) },
      }),
    );
    const options: Plot.Options = {
      ...this.size(),
      ms: 1,
      padding: [10, 14, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
      scales: {
        x: { time: false, range: (_, first) => [Math.min(first ?? this.now, this.now - SHORTEST_SPAN_MS), this.now] },
        y: { range: (_, _least, most) => [0, Math.max(1.1 * (most ?? 0), 10)] },
      },
      axes: [
        { ...axis, size: 24, space: 90, incrs: TICKS_MS, grid: { show: false }, values: times },
        { ...axis, size: 78, space: 28, grid: { stroke: colour("rule"), width: 1 }, values },
      ],
      series: [{}, ...series],
      hooks: { setCursor: [() => this.showLegend()] },
    };
    return new uPlot(options, [[], ...series.map(() => [])], this.canvas);
  }
}
