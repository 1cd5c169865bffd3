import { BOUNDS_MS, type Durations } from "../durations.js";

export type Labels = Readonly<Record<string, string>>;

/** As prom-client's registry takes it. */
export interface Sample {
  readonly labels: Labels;
  readonly value: number;
  readonly metricName?: string;
}

/** One metric at one moment. A counter's name lacks its `_total`. */
export interface Family {
  readonly name: string;
  readonly type: "counter" | "gauge" | "histogram";
  readonly help: string;
  readonly values: readonly Sample[];
}

type Values = number | readonly Sample[];

export const counter = (name: string, help: string, values: Values): Family => family(name, "counter", help, values);
export const gauge = (name: string, help: string, values: Values): Family => family(name, "gauge", help, values);

export function histogram(name: string, help: string, series: ReadonlyArray<readonly [Labels, Durations]>): Family {
  const values = series.flatMap(([labels, { buckets, sumMs }]) => {
    let count = 0;
    const cumulative = buckets.map((own, index) => {
      const boundMs = BOUNDS_MS[index];
      const le = boundMs === undefined ? "+Inf" : String(boundMs / 1000);
      count += own;
      return { metricName: `${name}_bucket`, labels: { ...labels, le }, value: count };
    });
    return [
      ...cumulative,
      { metricName: `${name}_sum`, labels, value: Math.round(sumMs * 1000) / 1e6 },
      { metricName: `${name}_count`, labels, value: count },
    ];
  });
  return { name, type: "histogram", help, values };
}

/** A sample for each key of `counts`, which becomes the value of `label`. */
export function by(label: string, counts: Readonly<Record<string, number>>, others: Labels = {}): Sample[] {
  return Object.entries(counts).map(([key, value]) => ({ labels: { ...others, [label]: key }, value }));
}

function family(name: string, type: Family["type"], help: string, values: Values): Family {
  return { name, type, help, values: typeof values === "number" ? [{ labels: {}, value: values }] : values };
}
