// The rules and routes of --setup, over the life of a gateway.
import type { Config } from "../config/config.js";
import { SettingsError } from "../config/settings-error.js";
import type { Endpoint } from "../net/address.js";
import { messageOf } from "../net/failure.js";
import type { Ip } from "../net/ip.js";
import { log } from "../observe/log.js";
import { hasRouting, hasRules, take } from "../system/setup/apply.js";
import { glance, rulesIdentity } from "../system/setup/glance.js";
import { onLinkNetworks, strictFilterOf } from "../system/setup/host.js";
import { LOCK_NAME, lockRules } from "../system/setup/lock.js";
import type { Plan } from "../system/setup/plan.js";
import { filterRestoration, installation, removal, rulesStep } from "../system/setup/steps.js";
import type { Resolve } from "./reach.js";
import { asSettingsError, planFor, serversOf, setupAdvice } from "./setup-plan.js";

const REVIEW_MS = 5000;
const MOST_MARKS = 256;

/** Throws a `SettingsError` if a gateway with --setup is running. */
export function requireLock(): () => void {
  const unlock = lockRules();
  if (unlock) return unlock;
  throw new SettingsError(
    `a gateway with --setup is running on this host ("ss -xap src ${LOCK_NAME}" shows it); stop it first, ` +
      "since there is only one set of rules",
  );
}

export class Setup {
  private readonly resolve: Resolve;
  private config: Config;
  private plan: Plan;
  private unlock: (() => void) | undefined = requireLock();
  /** The last addresses found for upstreams' names. */
  private named = new Map<string, readonly Ip[]>();
  private isResolving = false;
  /** Changes are made one at a time. */
  private queue: Promise<unknown> = Promise.resolve();
  /** The `glance` at which all was last found in order. */
  private inOrder: string | undefined = undefined;
  /** The `rulesIdentity` when they were released. */
  private released: string | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;

  /** Changes nothing yet. Throws a `SettingsError`. */
  constructor(config: Config, resolve: Resolve) {
    this.config = config;
    this.plan = planFor(config);
    this.resolve = resolve;
  }

  /** Replaces whatever an earlier gateway left. If it rejects, a block that was there still stands, and no new one. */
  async install(): Promise<void> {
    const wasBlocked = await hasRules();
    await asSettingsError(() => this.installAll()).catch(async (error: unknown) => {
      await take([...filterRestoration(this.plan), ...(wasBlocked ? [] : removal())]).catch(() => {});
      throw error;
    });
    const { thisHost, lans } = this.plan;
    log.info(`capturing the traffic of ${[...(thisHost ? ["this host"] : []), ...lans].join(", ")}`);
    this.settle();
    this.reviewSoon();
  }

  /** For a reload. If it rejects, the old rules stand. */
  async update(config: Config): Promise<void> {
    if (!config.settings.setup) throw new SettingsError("only a restart can turn --setup off");
    const fresh = planFor(config);
    await this.inTurn(async () => {
      const { listeners, tun, strictFilter, pools, ownMarks, servicePorts } = this.plan;
      // Open sockets keep the marks that they were given.
      const marks = [...new Set([...fresh.ownMarks, ...ownMarks])].slice(0, fresh.ownMarks.length + MOST_MARKS);
      const plan = { ...fresh, listeners, tun, strictFilter, servicePorts, ownMarks: marks };
      // Clients go on using the virtual addresses that they have.
      await this.load(config, pools.length > 0 ? { ...plan, pools } : plan);
    });
    this.settle();
  }

  /** From now on the rules are left as they are, and a successor may take them over while this gateway drains. */
  async release(): Promise<void> {
    const { unlock } = this;
    this.unlock = undefined;
    clearTimeout(this.timer);
    await this.queue;
    if (!unlock) return;
    this.released = rulesIdentity();
    unlock();
  }

  /** For when the last connection has ended. To have `failed` is like a crash. Rejects with a `SettingsError`. */
  async finish({ failed }: { failed: boolean }): Promise<void> {
    await this.release();
    const unlock = lockRules();
    if (!unlock) return log.info("leaving the rules to the gateway that has taken them over");
    await take(filterRestoration(this.plan));
    // A successor may have come and gone, or be draining too.
    const isTakenOver = rulesIdentity() !== this.released && (await hasRules());
    if (isTakenOver) log.info("leaving the rules, which were installed anew during the drain");
    else if (failed || this.config.settings.killSwitch)
      log.info('traffic stays blocked until a start, or "turnout setup --remove"');
    else await asSettingsError(() => take(removal()));
    unlock();
  }

  private settle(): void {
    for (const warning of setupAdvice(this.config)) log.warn(warning);
    void this.resolveNames();
  }

  private inTurn(change: () => Promise<void>): Promise<void> {
    const done = this.queue.then(() => (this.unlock ? change() : undefined));
    this.queue = done.catch(() => {});
    return done;
  }

  private installAll(): Promise<void> {
    return take(installation(this.withNames(this.config, this.plan), true));
  }

  private async load(config: Config, plan: Plan): Promise<void> {
    await take([rulesStep(this.withNames(config, plan))]);
    [this.config, this.plan] = [config, plan];
  }

  private withNames(config: Config, plan: Plan): Plan {
    const found = serversOf(config).flatMap(({ host: name, port }): Endpoint[] =>
      (typeof name === "string" ? (this.named.get(name) ?? []) : []).map((host) => ({ host, port })),
    );
    return { ...plan, upstreams: [...plan.upstreams, ...found] };
  }

  /** Nothing waits for this: the gateway's own connections are exempt by their mark. */
  private async resolveNames(): Promise<void> {
    if (this.isResolving) return;
    this.isResolving = true;
    const named = new Map<string, readonly Ip[]>();
    for (const { host } of serversOf(this.config)) {
      if (typeof host !== "string" || !this.unlock) continue;
      named.set(host, await this.resolve(host).catch(() => this.named.get(host) ?? []));
    }
    this.isResolving = false;
    if (addressesOf(named) === addressesOf(this.named)) return;
    this.named = named;
    await this.inTurn(() => this.load(this.config, this.plan)).catch(complain);
  }

  private reviewSoon(): void {
    if (!this.unlock) return;
    this.timer = setTimeout(async () => {
      await this.inTurn(() => this.review()).catch(complain);
      void this.resolveNames();
      this.reviewSoon();
    }, REVIEW_MS).unref();
  }

  /** Networks come and go, firewalls flush the whole ruleset, and network managers drop rules that are not theirs. */
  private async review(): Promise<void> {
    const onLink = onLinkNetworks(this.plan.tun);
    if (String(onLink) !== String(this.plan.onLink)) await this.load(this.config, { ...this.plan, onLink });
    // udev applies the host's sysctls to a new interface some time after it appears.
    const strictFilter = strictFilterOf(this.plan.tun);
    if (strictFilter !== undefined) this.plan = { ...this.plan, strictFilter };
    else if (await this.isInOrder()) return;
    await this.installAll();
    log.warn("another program undid rules, routes or a sysctl of --setup; they are back, but see docs/firewall.md");
  }

  private async isInOrder(): Promise<boolean> {
    const now = glance();
    if (now !== undefined && now === this.inOrder) return true;
    const isWhole = (await hasRules()) && (await hasRouting(this.plan));
    if (isWhole) this.inOrder = now;
    return isWhole;
  }
}

/** The same whichever order a name server gives them in. */
function addressesOf(named: ReadonlyMap<string, readonly Ip[]>): string {
  return String([...named].flatMap(([name, addresses]) => addresses.map((ip) => `${name} ${ip}`)).sort());
}

function complain(error: unknown): void {
  log.limited("error", "setup", `cannot keep the rules of --setup current: ${messageOf(error)}`);
}
