// Takes an imagined connection through the very code that routes real ones, and reports each step.
import type { Config } from "../config/config.js";
import type { Question } from "../config/question.js";
import type { Explanation, ListEntry } from "../dashboard/explanation.js";
import { NOTHING_SNIFFED } from "../intake/sniff.js";
import { canonicalName, isWithin } from "../net/address.js";
import { Failure } from "../net/failure.js";
import { type Action, formatAction, meets } from "../policy/action.js";
import type { ListSlot } from "../policy/lists/slot.js";
import type { RouteAnswer } from "../policy/lua/route-script.js";
import type { ListedBy } from "../policy/matches.js";
import { systemClock } from "../schedule/clock.js";
import type { Member } from "../schedule/member.js";
import { reasonsFor } from "../schedule/reasons.js";
import { type Plan, Scheduler } from "../schedule/scheduler.js";
import { formatSite } from "../schedule/site-key.js";
import type { Aim, Wish } from "./aim.js";
import { Rejection, Router, type Witness } from "./router.js";

const UDP = { network: "udp" } as const;

class Steps implements Witness {
  readonly imagined = true;
  /** `Router.route` tells of the rules before it can return or reject. */
  aim!: Aim;
  action!: Action;
  answer: RouteAnswer<Member> | undefined = undefined;
  /** Why it is refused, if not by policy. */
  refusal: string | undefined = undefined;

  ruled(aim: Aim, action: Action): void {
    this.aim = aim;
    this.action = action;
  }

  scripted(answer: RouteAnswer<Member>): void {
    this.answer = answer;
  }
}

/** As a gateway would answer that has just started and knows nothing of its upstreams. Sends nothing. */
export function explainFromFiles(config: Config, question: Question): Explanation {
  const refuse = (): Promise<never> => Promise.reject(new Error("explaining connects to nothing"));
  const names = { resolve: refuse, doubt() {} };
  const host = { dial: refuse, associate: refuse, mark: 0, servers: names, destinations: names };
  const scheduler = new Scheduler(systemClock, host, () => {});
  scheduler.configure(config.upstreams, { ...config.settings, scorer: undefined, probeMs: 0 });
  const listenPort = question.listenPort ?? config.listeners[0]?.at.port;
  return explain(new Router(config, scheduler), scheduler, { ...question, listenPort });
}

export function explain(router: Router, { pool }: Scheduler, question: Question): Explanation {
  const { settings, rules } = router.config;
  const steps = new Steps();
  const plan = route(router, question, steps);
  const { aim, action, answer } = steps;
  const address = question.ip ?? question.destination.host;
  const candidates = plan?.candidates ?? [];
  const traced = rules.trace(aim.query);
  const isRanked = action.kind === "require" && plan !== undefined && answer?.kind !== "direct";
  return {
    v: 1,
    connection: {
      network: question.network,
      src_ip: String(question.source),
      listen_port: question.listenPort ?? null,
      user: question.user ?? null,
      dst_ip: typeof address === "string" ? null : String(address),
      dst_port: aim.target.port,
      domain: aim.name ?? null,
    },
    rules: traced.rules.map(({ line, filter, action, entries }) => {
      const rule = { file: settings.policy ?? "", line, filter, action: formatAction(action) };
      return entries.length > 0 ? { ...rule, entries: entries.map(entryPart) } : rule;
    }),
    policy: formatAction(action),
    script: settings.routeScript === undefined ? null : scriptPart(settings.routeScript, answer),
    verdict: verdictOf(plan),
    or_direct: candidates.length > 0 && plan?.orDirect === true,
    site: plan && candidates.length > 0 ? formatSite(plan.site.key) : null,
    strategy: pool.strategy,
    candidates:
      plan?.candidates.map((member) => {
        return { tag: member.spec.tag, score: member.score ?? null, ...reasonsFor(member, pool, plan) };
      }) ?? [],
    excluded: (isRanked ? pool.ranked : [])
      .filter((member) => !candidates.includes(member))
      .map((member) => ({ tag: member.spec.tag, by: excluder(member, action, aim) })),
    notes: [
      ...(steps.refusal ? [steps.refusal] : []),
      ...listNotes(rules.lists, traced.exceptions),
      ...notes(router, question, aim),
    ],
  };
}

function excluder(
  { spec, drained }: Member,
  action: Action,
  { target, query }: Aim,
): Explanation["excluded"][number]["by"] {
  if (!meets(action, spec.capabilities)) return "rules";
  if (drained) return "drain";
  return spec.serves?.(target) === false || (query.network === "udp" ? !spec.carriesUdp : spec.isUdpOnly)
    ? "settings"
    : "script";
}

/** Undefined if the connection is rejected. */
function route(router: Router, question: Question, steps: Steps): Plan | undefined {
  const { source, listenPort = 0, user, ip } = question;
  const { host, port } = question.destination;
  const row = router.config.listeners.find(({ at }) => at.port === listenPort)?.row;
  const reach = row?.isForward ? "any" : row?.access === "public" ? "public" : undefined;
  const from = { source: { host: source, port: 0 }, listenPort, user, ...(question.network === "udp" && UDP) };
  const wish: Wish = { ...from, destination: { host: ip ?? host, port }, reach };
  const name = typeof host === "string" ? canonicalName(host) : undefined;
  const sniffed = router.naming.shouldSniff(wish) ? { name, alpn: question.alpn, hello: undefined } : NOTHING_SNIFFED;
  try {
    return router.route(wish, sniffed, steps);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    if (!(error instanceof Rejection)) steps.refusal = error.message;
    return undefined;
  }
}

function verdictOf(plan: Plan | undefined): Explanation["verdict"] {
  if (!plan) return "reject";
  if (plan.candidates.length > 0) return "upstream";
  return plan.orDirect ? "direct" : "fail";
}

function scriptPart(file: string, answer: RouteAnswer<Member> | undefined): Explanation["script"] {
  return {
    file,
    answer: answer?.kind ?? null,
    tags: answer?.kind === "list" ? answer.chosen.map(({ spec }) => spec.tag) : [],
    ignored: answer?.kind === "list" ? answer.ignored : [],
    error: answer?.kind === "error" ? answer.problem : null,
  };
}

function entryPart({ slot, finding }: ListedBy): ListEntry {
  return { list: slot.spec.shown, line: finding.line, entry: finding.text };
}

function* listNotes(slots: readonly ListSlot[], exceptions: readonly ListedBy[]): Generator<string> {
  for (const { list, line, entry } of exceptions.map(entryPart))
    yield `${list}:${line} makes an exception for ${entry}`;
  for (const { spec, list } of slots)
    if (!list) yield `${spec.shown} has not been downloaded yet, so it matches nothing`;
}

/** Where real traffic is likely to differ from the connection that was asked about. */
function* notes({ config, naming }: Router, question: Question, { query, refusal }: Aim): Generator<string> {
  const { rules, settings } = config;
  const { byName, byAddress } = rules;
  const { host, port } = question.destination;
  const isVirtual = settings.dns === "virtual";
  const address = question.ip ?? host;
  const isInPool = typeof address !== "string" && settings.virtualDnsPool.some((pool) => pool.contains(address));
  if (isInPool && query.ip === undefined) {
    yield `${address} is the virtual address of ${query.name}, so ${byAddress ?? '"dst ip" rules'} are left out`;
  } else if (isInPool && isVirtual && !refusal) {
    yield `${address} is a virtual address, whose name only a running gateway knows`;
  }
  if (typeof host !== "string") return;
  const getsVirtual = isVirtual && !isWithin(canonicalName(host), settings.realDns);
  const actionWith = (name: string | undefined): string => formatAction(rules.match({ ...query, name }));
  if (actionWith(canonicalName(host)) !== actionWith(undefined) && !naming.readsNamesOn(port) && !getsVirtual) {
    yield `${byName?.kinds} rules do not see the name of a redirected connection to port ${port}; add --sniff ${port}`;
  }
  if (question.ip === undefined && byAddress) {
    yield `${byAddress} are left out, as for a SOCKS5 client that asks by name; --dst-ip gives the address`;
  }
}
