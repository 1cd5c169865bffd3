import { setAttributes } from "./dom.js";

const SVG = "http://www.w3.org/2000/svg";
const [WIDTH, HEIGHT, POINTS] = [60, 20, 30];

/** The latest values, on a scale of their own from zero. SVG, because a canvas in each of 200 rows would be heavy. */
export class Sparkline {
  readonly element = document.createElementNS(SVG, "svg");
  private readonly line = document.createElementNS(SVG, "path");
  private readonly failures = document.createElementNS(SVG, "path");

  constructor() {
    setAttributes(this.element, { class: "spark", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, "aria-hidden": "true" });
    setAttributes(this.failures, { class: "failures" });
    this.element.append(this.line, this.failures);
  }

  /** A null is a failure, and is drawn as a tick. */
  show(all: ReadonlyArray<number | null>): void {
    const values = all.slice(-POINTS);
    const most = Math.max(1, ...values.map((value) => value ?? 0));
    let [line, failures] = ["", ""];
    for (const [index, value] of values.entries()) {
      const x = WIDTH - 1 - (values.length - 1 - index) * (WIDTH / POINTS);
      const y = (HEIGHT - 2 - ((value ?? 0) / most) * (HEIGHT - 4)).toFixed(1);
      if (value === null) failures += `M${x} ${HEIGHT - 1}v-6`;
      else line += typeof values[index - 1] === "number" ? `L${x} ${y}` : `M${x} ${y}h0`;
    }
    setAttributes(this.line, { d: line });
    setAttributes(this.failures, { d: failures });
  }
}
