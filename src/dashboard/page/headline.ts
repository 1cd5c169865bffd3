import type { Overview, Traffic } from "../api.js";
import { el, setLongText, setState, setText, type Tone } from "./dom.js";
import { bytes, count, counted, rate, some } from "./format.js";
import type { Sample } from "./history.js";

const NEARLY_FULL = 0.9;
const MARKS: Record<Tone, string> = { good: "✓", warn: "▲", bad: "✕", idle: "○" };

type Verdict = readonly [tone: Tone, summary: string, detail: string];

/** The gravest thing that there is to say. */
function judge({ state, strategy, upstreams, connections, reload }: Overview): Verdict {
  const having = (wanted: string) => upstreams.filter((each) => each.state === wanted);
  const [good, doubted, out, drained] = [having("good"), having("doubted"), having("out"), having("drained")];
  const names = (list: typeof good): string => {
    const tags = list.map(({ tag }) => tag);
    return some(tags, 4);
  };
  const why = (list: typeof good): string => {
    const cause = list[0]?.reasons.find((reason) => !reason.startsWith("pinned"));
    return list.length === 1 && cause ? `${names(list)}: ${cause}` : names(list);
  };
  const share = ({ length }: typeof good): string =>
    `${count(length)} of ${counted(upstreams.length, "upstream")} ${length === 1 ? "is" : "are"}`;
  const open = connections.tcp + connections.udp;

  if (state === "draining") return ["warn", "Stopping", `${counted(open, "connection")} may still finish`];
  if (upstreams.length > 0 && good.length + doubted.length === 0) {
    if (out.length === 0) return ["bad", "All upstreams are drained", ""];
    return ["bad", drained.length > 0 ? "All upstreams are out or drained" : "No upstream works", why(out)];
  }
  if (connections.tcp >= NEARLY_FULL * connections.limit) {
    return ["warn", "Near the limit of connections", "Raise --max-connections, or the limit of open files"];
  }
  if (out.length > 0) return ["warn", `${share(out)} out`, why(out)];
  if (reload?.error) return ["warn", "The last reload failed", reload.error];
  if (doubted.length > 0) return ["warn", `${share(doubted)} doubted`, why(doubted)];
  const pinned = good.filter((each) => each.pinned);
  const lead = strategy === "spread" && good.length > 1 ? "Exits are chosen by site" : `${good[0]?.tag} leads`;
  const details = [
    pinned.length > 0 ? `${names(pinned)} is pinned` : good.length > 0 ? lead : "There are no upstreams",
    ...(drained.length > 0 ? [`drained: ${names(drained)}`] : []),
  ];
  return ["good", "All is well", details.join("; ")];
}

class Tile {
  readonly element: HTMLElement;
  private readonly figure = el("dd", "big");
  private readonly note = el("dd", "note");

  constructor(label: string) {
    this.element = el("div", {}, el("dt", {}, label), this.figure, this.note);
  }

  show(figure: string, note: string): void {
    setText(this.figure, figure);
    setLongText(this.note, note);
  }
}

export class Headline {
  readonly element: HTMLElement;
  private readonly summary = el("p", { class: "summary", role: "status" });
  private readonly detail = el("p", "detail clamp");
  private readonly open = new Tile("Open");
  private readonly down = new Tile("Down");
  private readonly up = new Tile("Up");
  private readonly errors = new Tile("Errors");

  constructor() {
    const tiles = el("dl", "tiles", ...[this.open, this.down, this.up, this.errors].map(({ element }) => element));
    const verdict = el("div", "verdict", this.summary, this.detail);
    this.element = el("section", { class: "panel headline", "aria-label": "Summary" }, verdict, tiles);
    this.say("idle", "Connecting", "");
  }

  show(overview: Overview, latest: Sample | undefined): void {
    this.say(...judge(overview));
    const { connections, upstreams, direct } = overview;
    const sum = (key: keyof Traffic): number => upstreams.reduce((total, each) => total + each[key], direct[key]);
    const kinds = `${count(connections.udp)} UDP · ${count(direct.open)} direct`;
    this.open.show(count(connections.tcp + connections.udp), kinds);
    this.down.show(rate(latest?.down), `${bytes(sum("rx_bytes"))} in all`);
    this.up.show(rate(latest?.up), `${bytes(sum("tx_bytes"))} in all`);
    this.errors.show(count(sum("errors")), `in ${counted(sum("total"), "connection")}`);
  }

  say(tone: Tone, summary: string, detail: string): void {
    setState(this.summary, tone, summary);
    setLongText(this.detail, detail);
    document.title = `${MARKS[tone]} ${summary} · Turnout`;
  }
}
