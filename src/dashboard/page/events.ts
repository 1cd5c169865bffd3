import type { GatewayEvent } from "../api.js";
import { read } from "./client.js";
import { el, panel, setAttributes, setState, setText, type Tone } from "./dom.js";
import { clock, count } from "./format.js";
import { LiveTable, type Row } from "./table.js";

const LISTED = 100;
const COLUMNS = { time: "Time", kind: "Kind", what: "What happened" };
const TONES: Record<GatewayEvent["kind"], Tone> = {
  failover: "warn",
  error: "bad",
  ejected: "bad",
  restored: "good",
  reload: "idle",
  list: "warn",
  control: "idle",
};

export class Events {
  private readonly table = new LiveTable<GatewayEvent>("Events", COLUMNS, ({ id }) => id, createRow);
  readonly element = panel("events", "Failovers and errors", [this.table.held], this.table.element);
  private lastId = 0;
  private events: readonly GatewayEvent[] = [];

  constructor() {
    // It has no buttons by which a keyboard could scroll it.
    setAttributes(this.table.element, { tabindex: "0", role: "group", "aria-label": "Events, newest first" });
  }

  async update(): Promise<void> {
    const news = await read("events", { after: String(this.lastId) });
    if (news.events.length > 0 && !document.hidden) {
      // Only the whole list tells which entries a repeat has replaced.
      const { events } = this.lastId === 0 ? news : await read("events");
      this.events = events.slice(-LISTED).reverse();
      this.lastId = this.events[0]?.id ?? 0;
    }
    this.table.show(this.events, "Nothing has gone wrong.");
  }

  clear(): void {
    this.lastId = 0;
    this.events = [];
    this.table.clear();
  }
}

function createRow(): Row<GatewayEvent> {
  const [time, kind, site, message, repeats] = [el("time"), el("span"), el("b"), el("bdi"), el("small")];
  return {
    cells: [time, kind, el("span", {}, site, " ", message, " ", repeats)],
    show(event) {
      setText(time, clock(event.time));
      setAttributes(time, { title: new Date(event.time).toString() });
      setState(kind, TONES[event.kind], event.kind);
      const subjects = [event.site, event.upstream].filter((name) => name !== null && !event.message.includes(name));
      setText(site, subjects.join(" · "));
      setText(message, event.message);
      setText(repeats, event.count > 1 ? `×${count(event.count)}` : "");
    },
  };
}
