// One upstream, tried a step at a time on a connection of its own. The scheduler learns nothing from it.
import { formatDestination, parseDestination } from "../../net/address.js";
import { asFailure, Failure } from "../../net/failure.js";
import { onDemand } from "../../net/on-demand.js";
import type { Scope } from "../../net/scope.js";
import { Attempt } from "../../schedule/attempt.js";
import { systemClock } from "../../schedule/clock.js";
import { probeDns, rootAddressQuery } from "../../schedule/dns-probe.js";
import { Member } from "../../schedule/member.js";
import type { ProbeTarget, Protocol, UpstreamSpec } from "../../upstream/protocol.js";
import { PROTOCOLS } from "../../upstream/protocols.js";
import type { Dialer, Host, Upstream } from "../../upstream/upstream.js";

const loadUrlProbe = onDemand<typeof import("../../schedule/url-probe.js")>(
  import.meta.url,
  "../../schedule/url-probe.js",
);

const DONE = new Failure("local", "cancelled", "the trial is over");
const DATAGRAM_GAP_MS = 500;

export interface Step {
  readonly step: "host" | "name" | "connection" | "TLS" | "QUIC" | "tunnel" | "login" | "request" | "answer" | "UDP";
  readonly ms: number;
  readonly error?: string;
}

export class Steps {
  readonly taken: Step[] = [];
  /** Of its server. */
  addresses: string[] = [];
  target: string | undefined = undefined;
  private readonly spec: UpstreamSpec;
  private readonly scope: Scope;
  private connectedAt: number | undefined = undefined;
  private hasDialled = false;

  constructor(spec: UpstreamSpec, scope: Scope) {
    this.spec = spec;
    this.scope = scope;
  }

  /** `create` makes the upstream on a dialer that has been passed through `watch`. Never rejects. */
  async run(host: Host, create: (watch: (dialer: Dialer) => Dialer) => Upstream): Promise<void> {
    const { spec } = this;
    const server = spec.via === undefined ? parseDestination(spec.address)?.host : undefined;
    if (typeof server === "string") {
      const resolve = async () => {
        this.addresses = (await host.servers.resolve(server)).map(String);
      };
      if (!(await this.timed("name", resolve))) return;
    } else if (server) this.addresses = [String(server)];

    if (spec.checksItself) {
      await this.timed("login", async (scope) => void (await create(this.watch).check?.(scope)));
      return;
    }
    const targets = spec.probeTargets.filter((target) => spec.serves?.(target) !== false);
    const before = this.taken.length;
    for (const target of targets) {
      this.taken.length = before;
      const attempt = await this.probe(create(this.watch), target);
      if (attempt.showsFault || this.scope.failure) return;
      if (attempt.failure) continue;
      const nameServer = target.url ? targets.find(({ url }) => !url) : target;
      if (spec.carriesUdp && nameServer)
        await this.timed("UDP", (scope) => askByUdp(attempt.member.upstream, nameServer, scope));
      return;
    }
  }

  private readonly watch = (dialer: Dialer): Dialer => ({
    associate: (to, scope) => dialer.associate(to, scope),
    dial: async (to, scope) => {
      this.hasDialled = true;
      const stream = await dialer.dial(to, scope);
      this.connectedAt ??= systemClock.now();
      return stream;
    },
  });

  private async timed(step: Step["step"], work: (scope: Scope) => Promise<void>): Promise<boolean> {
    const [startedAt, scope, { maxWaitMs }] = [systemClock.now(), this.scope.child(), this.spec];
    const late = new Failure("upstream", "timeout", `no answer within ${maxWaitMs / 1000} s`);
    const limit = setTimeout(() => scope.abort(late), maxWaitMs);
    const error = await scope.within(work(scope)).catch((thrown: unknown) => asFailure(thrown).message);
    clearTimeout(limit);
    scope.abort(DONE);
    this.taken.push({ step, ms: Math.round(systemClock.now() - startedAt), ...(error && { error }) });
    return !error;
  }

  private async probe(upstream: Upstream, target: ProbeTarget): Promise<Attempt> {
    const { url } = target;
    const urlProbe = url && loadUrlProbe();
    this.target = url?.origin ?? formatDestination(target);
    this.connectedAt = undefined;
    const attempt = new Attempt(new Member(this.spec, upstream, systemClock), target, systemClock);
    this.scope.onAbort((failure) => attempt.scope.abort(failure));
    const limit = setTimeout(() => attempt.scope.abort(attempt.timeoutFailure), this.spec.maxWaitMs);
    await attempt.scope
      .within(urlProbe ? urlProbe.probeUrl(attempt, url) : probeDns(attempt))
      .catch((error: unknown) => {
        attempt.failure = asFailure(error);
      });
    clearTimeout(limit);
    this.record(attempt);
    attempt.scope.abort(DONE);
    return attempt;
  }

  private record({ startedAt, readyAt, acceptedAt, failure, member }: Attempt): void {
    const { preparation, isTunnel } = traitsOf(this.spec);
    const now = systemClock.now();
    const ends: Array<[Step["step"], number | undefined]> = [];
    if (this.hasDialled && member.upstream.prepare) ends.push(["connection", preparation ? this.connectedAt : readyAt]);
    if (preparation) ends.push([preparation, readyAt]);
    // An HTTP proxy is given the login with the request.
    const isLoginRefused = acceptedAt === undefined && failure?.fault === "upstream" && failure.reason === "denied";
    ends.push([isTunnel ? "tunnel" : isLoginRefused ? "login" : "request", acceptedAt]);
    ends.push(["answer", failure ? undefined : now]);
    let since = startedAt;
    for (const [step, endedAt] of ends) {
      const ms = Math.round((endedAt ?? now) - since);
      if (endedAt === undefined) return void this.taken.push({ step, ms, error: failure?.message ?? "it failed" });
      this.taken.push({ step, ms });
      since = endedAt;
    }
  }
}

export function traitsOf({ protocol }: UpstreamSpec): Pick<Protocol, "preparation" | "runsOverUdp" | "isTunnel"> {
  return PROTOCOLS.find(({ label }) => label === protocol) ?? {};
}

async function askByUdp(upstream: Upstream, server: ProbeTarget, scope: Scope): Promise<void> {
  const way = await upstream.associate?.(server, scope);
  if (!way) throw new Failure("upstream", "unsupported-address", "it carries no UDP");
  const id = Math.floor(Math.random() * 0x10000);
  const send = () => way.send(rootAddressQuery(id).subarray(2));
  const again = setInterval(send, DATAGRAM_GAP_MS);
  scope.onAbort(() => clearInterval(again));
  await new Promise<void>((resolve, reject) => {
    way.receive({
      datagram: (payload) => void (payload.length >= 2 && payload.readUInt16BE(0) === id && resolve()),
      ended: (failure) => reject(failure ?? new Failure("upstream", "closed", "it ended the flow without an answer")),
    });
    send();
  });
}
