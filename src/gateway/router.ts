// The policy step: the rules, then the script, turn what a client wants into a plan.

import type { Config } from "../config/config.js";
import type { VirtualAddresses } from "../dns/virtual/addresses.js";
import { NOTHING_SNIFFED, type Sniffed } from "../intake/sniff.js";
import { canonicalName } from "../net/address.js";
import { Failure } from "../net/failure.js";
import { LOOPBACK } from "../net/ip.js";
import { totals } from "../observe/totals.js";
import type { RouteAnswer } from "../policy/lua/route-script.js";
import { type Action, meets } from "../policy/rules.js";
import type { Member } from "../schedule/member.js";
import type { Plan, Scheduler } from "../schedule/scheduler.js";
import { type Aim, Naming, type Wish } from "./aim.js";

/** Policy said no, as against something having gone wrong. */
export class Rejection extends Failure {
  constructor(who: string) {
    super("client", "denied", `${who} rejects it`);
  }
}

const BY_RULE = new Rejection("a rule");
const BY_SCRIPT = new Rejection("the route script");

/** Is told how a route came about, for the access log and `turnout explain`. */
export interface Witness {
  /** The connection is only being asked about. */
  readonly imagined: boolean;
  ruled(aim: Aim, action: Action): void;
  scripted(answer: RouteAnswer<Member>): void;
}

/** Routes by one `Config`. A reload makes a new one, and connections under way keep theirs. */
export class Router {
  readonly config: Config;
  readonly naming: Naming;
  private readonly scheduler: Scheduler;

  constructor(config: Config, scheduler: Scheduler, virtual?: VirtualAddresses) {
    this.config = config;
    this.naming = new Naming(config, virtual);
    this.scheduler = scheduler;
  }

  /** Throws the refusal that `route` would, if nothing that the client goes on to send can change that. */
  rejectEarly(wish: Wish, witness: Witness | undefined): void {
    const aim = this.naming.aim(wish, NOTHING_SNIFFED);
    if (aim.refusal) throw aim.refusal;
    if (wish.reach === "public") requireReach(aim);
    if (this.naming.awaitsName(wish)) return;
    const action = this.config.rules.match(aim.query);
    if (action.kind !== "reject") return;
    witness?.ruled(aim, action);
    countDecision(witness, action);
    throw BY_RULE;
  }

  /** Throws a `Rejection` or another refusal. For an imagined flow it changes nothing but the script's variables. */
  route(wish: Wish, sniffed: Sniffed, witness: Witness | undefined): Plan {
    const { rules, routeScript } = this.config;
    const aim = this.naming.aim(wish, sniffed);
    const action = rules.match(aim.query);
    witness?.ruled(aim, action);
    if (aim.refusal) throw aim.refusal;
    if (!witness?.imagined) this.naming.use(wish);
    if (action.kind === "reject" || !routeScript) countDecision(witness, action);
    if (action.kind === "reject") throw BY_RULE;
    if (wish.reach === "public") requireReach(aim);
    const usual = action.kind === "direct" ? this.direct(aim) : this.through(aim, action);
    const plan = wish.network === "udp" ? this.scheduler.udp.adapt(usual) : usual;
    if (!routeScript) return plan;

    const { network, source, listenPort, user } = wish;
    const { query, target, name, alpn } = aim;
    const imagined = witness?.imagined ?? false;
    const question = { network, source, listenPort, user, ip: query.ip, port: target.port, name, alpn, imagined };
    const answer = routeScript.route(question, plan.candidates);
    witness?.scripted(answer);
    countDecision(witness, action, answer.kind);
    if (answer.kind === "reject") throw BY_SCRIPT;
    if (answer.kind === "direct") return this.direct(aim);
    if (answer.kind !== "list") return plan;
    return { ...plan, candidates: answer.chosen, steered: answer.chosen[0] !== plan.candidates[0] };
  }

  /** Whether the plan's target needs `withCheckedAddress` before an upstream is given it. */
  mustCheckAddress({ reach }: Wish, { candidates }: Plan): boolean {
    return reach === "public" && candidates.length > 0 && !this.config.settings.remoteDns;
  }

  private direct({ target }: Aim): Plan {
    return this.scheduler.plan(target, undefined, () => false, true);
  }

  private through({ target, name, query }: Aim, action: Action): Plan {
    const { allowDirect } = this.config.settings;
    const allows = ({ spec }: Member) =>
      meets(action, spec.capabilities) && (!spec.isUdpOnly || query.network === "udp");
    return this.scheduler.plan(target, name, allows, allowDirect);
  }
}

function countDecision(
  witness: Witness | undefined,
  { kind }: Action,
  scripted: RouteAnswer<Member>["kind"] = "default",
): void {
  if (witness?.imagined) return;
  if (scripted !== "default") totals.byScript[scripted === "list" ? "upstream" : scripted]++;
  else if (kind === "direct" || kind === "reject") totals.byRules[kind]++;
  else totals.byRules.upstream++;
}

/** Whichever way the flow would leave, since an upstream may be on this host or its network. */
export function requireReach({ target: { host, original, guard } }: Aim): void {
  const isLocalName = typeof host === "string" && `.${canonicalName(host)}`.endsWith(".localhost");
  const address = typeof host === "string" ? original : host;
  const forbidden = (address && guard?.(address)) ?? (isLocalName && guard?.(LOOPBACK));
  if (forbidden) throw forbidden;
}
