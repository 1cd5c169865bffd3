// The real scheduler in simulated time, in front of upstreams that exist only as delays and moods.
import { setImmediate as settle } from "node:timers/promises";
import { Failure } from "../../dist/net/failure.js";
import { Ip } from "../../dist/net/ip.js";
import { Scope } from "../../dist/net/scope.js";
import { log } from "../../dist/observe/log.js";
import { Scheduler } from "../../dist/schedule/scheduler.js";

export const HELLO = Buffer.from("hello");
const PROBE_PORT = 53;

log.setLevel("off");

/** Numbers in [0, 1) that depend on `seed` alone. */
export function seededRandom(seed) {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}

class SimulatedClock {
  #now = 0;
  #timers = [];

  now() {
    return this.#now;
  }

  after(ms, action) {
    const timer = { at: this.#now + ms, action };
    this.#timers.splice(this.#timers.findLastIndex(({ at }) => at <= timer.at) + 1, 0, timer);
    return { cancel: () => Object.assign(timer, { action: undefined }) };
  }

  /** Lets `ms` pass, or less if `done` comes true. */
  async run(ms, done = () => false) {
    const end = this.#now + ms;
    await settle();
    while (!done() && this.#timers[0]?.at <= end) {
      const { at, action } = this.#timers.shift();
      if (!action) continue;
      this.#now = at;
      action();
      await settle();
    }
    if (!done()) this.#now = end;
  }
}

/** A stream whose far end is played by `push`. */
export class SimulatedStream {
  written = [];
  open = true;
  onWrite = () => {};
  #queue = [];
  #reader;

  /** Bytes, null for the end, or a failure. */
  push(item) {
    this.#queue.push(item);
    this.#serve();
  }

  read() {
    return new Promise((resolve, reject) => {
      this.#reader = { resolve, reject };
      this.#serve();
    });
  }

  interrupt() {
    this.#reader?.resolve(Buffer.alloc(0));
    this.#reader = undefined;
  }

  unread(bytes) {
    if (bytes.length > 0) this.#queue.unshift(bytes);
  }

  async write(bytes) {
    this.written.push(bytes);
    this.onWrite(bytes);
  }

  close(failure = new Failure("local", "cancelled", "closed")) {
    this.open = false;
    this.#queue = [failure];
    this.#serve();
  }

  reset() {
    this.close();
  }

  #serve() {
    const [item] = this.#queue;
    const reader = this.#reader;
    if (!reader || item === undefined) return;
    this.#reader = undefined;
    if (item instanceof Error) reader.reject(item);
    else reader.resolve(item && this.#queue.shift());
  }
}

/**
 * Reaching it takes two round trips, as with SOCKS5, and a request and an answer one each. These may change at any time:
 *
 * - `rtt`: milliseconds, or a function that gives them.
 * - `mood`: "well", "dead" (refuses connections), "frozen" (says nothing) or "silent" (accepts, then says nothing).
 * - `treats(target)`: "refuses", "ignores" or "silent" for one destination; or milliseconds that it takes to answer.
 */
class SimulatedUpstream {
  pipelined = false;
  mood = "well";
  treats = () => undefined;
  streams = [];
  /** Without probes. */
  requests = [];
  probes = [];

  constructor(clock, tag, { rtt = 20, ...settings }) {
    Object.assign(this, { clock, tag, rtt });
    this.spec = {
      ...{ tag, protocol: "SOCKSv5", address: tag, details: {}, credentials: "", capabilities: new Set() },
      ...{ probeTargets: [{ host: Ip.parse("192.0.2.53"), port: PROBE_PORT }] },
      ...{ maxWaitMs: 4000, scoreBase: 0, warm: 4, create: () => this, ...settings },
    };
  }

  get openStreams() {
    return this.streams.filter((stream) => stream.open).length;
  }

  /** Makes every connection that is open now deaf, as a NAT that has forgotten them does. */
  forgetConnections() {
    for (const stream of this.streams) stream.forgotten = true;
  }

  async prepare(scope) {
    const stream = new SimulatedStream();
    this.streams.push(stream);
    scope.onAbort((failure) => stream.close(failure));
    await this.#roundTrip(scope);
    if (this.mood === "dead") throw new Failure("upstream", "refused", "connection refused");
    await this.#roundTrip(scope, this.mood === "frozen");
    return stream;
  }

  async connect(to, scope, stream) {
    const isProbe = to.port === PROBE_PORT;
    (isProbe ? this.probes : this.requests).push({ to, at: this.clock.now(), stream });
    const treatment = this.treats(to);
    await this.#roundTrip(scope, this.mood === "frozen" || treatment === "ignores" || stream.forgotten);
    if (this.mood === "dead") throw new Failure("upstream", "closed", "connection reset");
    if (treatment === "refuses") throw new Failure("destination", "host-unreachable", "host unreachable");
    if (treatment === "silent" || (this.mood === "silent" && !isProbe)) return stream;
    stream.onWrite = (bytes) => this.clock.after(this.#rtt() + (treatment ?? 0), () => stream.push(bytes));
    return stream;
  }

  close() {}

  #rtt() {
    return typeof this.rtt === "function" ? this.rtt() : this.rtt;
  }

  #roundTrip(scope, lost = false) {
    return scope.within(new Promise((resolve) => lost || this.clock.after(this.#rtt(), resolve)));
  }
}

/** `settings` has an entry for each upstream's tag. Resolves once the first round of probes is over. */
export async function simulate(settings, tuning = {}) {
  const clock = new SimulatedClock();
  const upstreams = Object.entries(settings).map(([tag, own]) => new SimulatedUpstream(clock, tag, own));
  const direct = new SimulatedUpstream(clock, "direct", {});
  const dialer = { dial: async (to, scope) => direct.connect(to, scope, await direct.prepare(scope)) };
  const world = {
    clock,
    upstreams,
    direct,
    rounds: 0,
    ...Object.fromEntries(upstreams.map((each) => [each.tag, each])),
  };
  const scheduler = new Scheduler(clock, dialer, () => world.rounds++);

  /** Starts a flow to a name or an address. `only` plays a rule, and `steer` a script. Filled in when the dial is over. */
  function start(site, { hello = HELLO, orDirect = false, keepOpen = false, target, only, steer } = {}) {
    const host = Ip.parse(site) ?? site;
    const name = host === site ? site : undefined;
    const flow = { site, client: new SimulatedStream(), scope: new Scope(), startedAt: clock.now() };
    const allows = ({ spec }) => only?.includes(spec.tag) ?? true;
    flow.plan = scheduler.plan({ host, port: 443, ...target }, name, allows, orDirect);
    if (steer) flow.plan = { ...flow.plan, candidates: steer(flow.plan.candidates), steered: true };
    scheduler.dial(flow.plan, hello || undefined, flow.client, flow.scope).then((outcome) => {
      const tried = outcome.attempts.map(({ member }) => member.spec.tag);
      Object.assign(flow, { outcome, tried, via: outcome.winner?.member.spec.tag, ms: clock.now() - flow.startedAt });
      if (!keepOpen) outcome.stream?.close();
    });
    return flow;
  }

  const finish = (flows) => clock.run(120_000, () => flows.every((flow) => flow.outcome)).then(() => flows);

  /** One flow, to its end. */
  const open = async (site, options) => (await finish([start(site, options)]))[0];

  /** `perSecond` flows for `seconds`, the nth to `siteOf(n)`, whether or not earlier ones are over. */
  async function traffic({ seconds, perSecond = 20, siteOf = (n) => `site${n % 10}.test`, ...options }) {
    const flows = [];
    for (let n = 0; n < seconds * perSecond; n++) {
      flows.push(start(siteOf(n), options));
      await clock.run(1000 / perSecond);
    }
    return finish(flows);
  }

  const defaults = {
    strategy: "best",
    scorer: undefined,
    probeMs: 30_000,
    probeLimit: 4,
    hedgeAfterMs: 100,
    nParallel: 0,
  };
  const configure = (some = upstreams) =>
    scheduler.configure(
      some.map(({ spec }) => spec),
      { ...defaults, ...tuning },
    );
  tuning.before?.(world);
  configure();
  if (tuning.probeMs !== 0) await clock.run(120_000, () => world.rounds > 0);
  const ranking = () => scheduler.ranking().map(({ spec }) => spec.tag);
  return Object.assign(world, { scheduler, start, finish, open, traffic, configure, ranking });
}
