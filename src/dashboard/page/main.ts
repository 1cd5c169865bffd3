import type { Overview } from "../api.js";
import { type Act, change, Refusal, read } from "./client.js";
import { button, el, setAttributes, setState, setText, type Tone } from "./dom.js";
import { clock, duration, messageOf } from "./format.js";
import { Headline } from "./headline.js";
import { History } from "./history.js";
import { Poller } from "./poller.js";
import { PrivateParts } from "./private.js";
import { currentToken, forgetToken, takeTokenFromAddress } from "./token.js";
import { Upstreams } from "./upstreams.js";

const EVERY_MS = 2000;
// The first rates need a second reading.
const SECOND_READING_MS = 1000;
// Their probes make a long answer.
const MANY_UPSTREAMS = 20;
const MANY_PROBES_EVERY_MS = 10_000;
const NOTICE_MS = 6000;

const act: Act = async (name, body) => {
  try {
    const { message, warnings } = await change(name, body);
    notify(warnings.length > 0 ? "warn" : "good", [message, ...warnings].join(" · "));
  } catch (error) {
    notify("bad", messageOf(error));
  }
  probesDue = 0;
  refresh();
};

const poller = new Poller(poll);
const history = new History();
const headline = new Headline();
const upstreams = new Upstreams(act, history);
const privateParts = new PrivateParts(act, refresh);
const about = el("p", "note about");
const link = el("span", "liveness");
const reload = button("Reload settings", () => act("reload", {}));
const lock = button("Lock", toggleLock);
const notice = el("p", { role: "status" });
const notices = el("div", "notice", notice, button("Dismiss", dismiss));

let last: Overview | undefined;
let restarted = false;
let probesDue = 0;
let noticeTimer: number | undefined;

function refresh(): void {
  void poller.now();
}

/** Good news goes away by itself. */
function notify(tone: Tone, text: string): void {
  clearTimeout(noticeTimer);
  setState(notice, tone, text);
  if (tone === "good") noticeTimer = setTimeout(dismiss, NOTICE_MS);
}

function dismiss(): void {
  notice.replaceChildren();
}

function toggleLock(): void {
  if (last?.trusted) {
    forgetToken();
    privateParts.setTrusted(false);
    refresh();
  } else privateParts.askForToken();
}

async function poll(): Promise<number> {
  const token = currentToken();
  try {
    const overview = await read("overview");
    if (token !== currentToken()) return 0;
    if (token && !overview.trusted) return refuse(token);
    show(overview);
    if (performance.now() >= probesDue && !document.hidden) {
      probesDue = overview.upstreams.length > MANY_UPSTREAMS ? performance.now() + MANY_PROBES_EVERY_MS : 0;
      upstreams.show(overview, await read("probes"));
    }
    if (overview.trusted && token === currentToken()) await privateParts.update();
    return history.total.length === 0 ? SECOND_READING_MS : EVERY_MS;
  } catch (error) {
    if (token !== currentToken()) return 0;
    if (token && error instanceof Refusal && error.status === 401) return refuse(token);
    showTrouble(error);
    return EVERY_MS;
  }
}

function refuse(token: string): number {
  forgetToken(token);
  privateParts.complain("The gateway did not accept that token.");
  return 0;
}

function show(overview: Overview): void {
  const { version, time, started, trusted, state } = overview;
  if (last && last.started !== started) {
    restarted = true;
    probesDue = 0;
    // Its connections and events are gone, also those in rows that are held.
    privateParts.clear();
    notify("warn", `The gateway restarted at ${clock(started)}.`);
  }
  last = overview;
  history.add(overview);
  document.body.classList.remove("stale");
  setState(link, "good", state === "reloading" ? "Reloading" : "Live");
  setText(about, `${location.host} · ${version} · ${restarted ? "restarted, " : ""}up ${duration(time - started)}`);
  setAttributes(reload, { "aria-disabled": String(!trusted) });
  setText(lock, trusted ? "Lock" : "Unlock…");
  lock.hidden = trusted && !currentToken();
  headline.show(overview, history.total.at(-1));
  upstreams.show(overview);
  privateParts.setTrusted(trusted);
}

function showTrouble(error: unknown): void {
  document.body.classList.add("stale");
  setState(link, "bad", "Not live");
  const age = last ? ` What you see is from ${clock(last.time)}.` : "";
  const summary = error instanceof Refusal ? "The gateway refuses this page" : "The gateway is unreachable";
  headline.say("bad", summary, `${messageOf(error).replace(/\.$/, "")}.${age} Trying again.`);
}

const brand = el("h1", {}, el("img", { src: "dashboard/icon.svg", alt: "" }), "Turnout");
const charts = el("div", "charts", upstreams.trafficChart.element, upstreams.delayChart.element);
const formats = Object.entries({ plain: "Text", status: "JSON", metrics: "OpenMetrics" });
document.body.append(
  el("header", {}, brand, about, link, reload, lock),
  el("main", {}, headline.element, charts, upstreams.element, privateParts.element),
  el("footer", {}, ...formats.map(([href, text]) => el("a", { href }, text))),
  notices,
);
addEventListener("hashchange", () => {
  takeTokenFromAddress();
  refresh();
});
takeTokenFromAddress();
refresh();
