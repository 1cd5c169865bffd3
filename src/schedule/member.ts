import type { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import { Counters } from "../observe/counters.js";
import { type Delay, DIRECT_LABEL, type UpstreamView } from "../observe/view.js";
import type { UpstreamSpec } from "../upstream/protocol.js";
import type { Upstream } from "../upstream/upstream.js";
import type { Clock } from "./clock.js";
import { Estimate, Timings } from "./estimate.js";
import { Health } from "./health.js";
import { ProbeHistory } from "./probe-history.js";
import { Spares } from "./spares.js";
import { UdpHealth } from "./udp-health.js";

/** An upstream and all that is known about it. It lives on through reloads for as long as it is the same server. */
export class Member extends Timings implements UpstreamView {
  spec: UpstreamSpec;
  upstream: Upstream;
  /** Its place in the settings. */
  position = 0;
  retired = false;
  /** The operator keeps new flows off it. */
  drained = false;
  /** The family for which an event last said that it is out, until another says that it is back. */
  reportedOut: 4 | 6 | undefined = undefined;

  delay: Delay = "unknown";
  /** The lower delay of its last two good probes, which one slow probe does not move. */
  steadyDelay = 0;
  score: number | undefined = undefined;
  /** The last score it had, which keeps its place among upstreams that are all down. */
  lastScore: number | undefined = undefined;
  /** Counts round the probe targets, moving on when one fails. */
  probeTurn = 0;
  /** When the present run of failed probes began. */
  failingSince = Infinity;
  /** When a probe last failed in a way that can only be the upstream's fault. */
  unreachableAt = -Infinity;
  /** Its last probe failed while every other upstream's did too. */
  excused = false;
  /** When a destination last answered through it. */
  provenAt = -Infinity;

  readonly probes = new ProbeHistory();
  readonly counters = new Counters();
  /** Connections by name count as IPv4. */
  readonly health = { 4: new Health(), 6: new Health() } as const;
  readonly udp = new UdpHealth();
  /** The time that `prepare` takes. */
  readonly setup = new Estimate();
  readonly spares: Spares;
  private readonly clock: Clock;

  constructor(spec: UpstreamSpec, upstream: Upstream, clock: Clock) {
    super();
    this.spec = spec;
    this.upstream = upstream;
    this.clock = clock;
    this.spares = new Spares(clock, (scope) => this.prepare(scope) as Promise<Stream>);
  }

  /** `Upstream.prepare`, timed. */
  async prepare(scope: Scope): Promise<Stream | undefined> {
    const startedAt = this.clock.now();
    const stream = await this.upstream.prepare?.(scope);
    this.setup.add(this.clock.now() - startedAt);
    return stream;
  }

  /** Tops up the warm connections, where the protocol and the settings allow them. */
  warm(): void {
    if (this.upstream.prepare && !this.retired && !this.drained) this.spares.fill(this.spec.warm);
  }

  drain(drained: boolean): void {
    this.drained = drained;
    if (drained) this.spares.flush();
  }

  isBackupFor(other: Member): boolean {
    return this.spec.scoreBase > other.spec.scoreBase;
  }

  /** Takes on new settings for the same server. */
  update(spec: UpstreamSpec, upstream: Upstream): void {
    if (upstream !== this.upstream) this.release();
    else if (spec.warm < this.spec.warm) this.spares.flush();
    this.spec = spec;
    this.upstream = upstream;
  }

  retire(): void {
    this.retired = true;
    this.release();
  }

  private release(): void {
    this.spares.flush();
    this.upstream.close();
  }
}

/** As reports name it, where `direct` must not be taken for an upstream with that tag. */
export function tagOf(member: Member, direct: Member): string {
  return member === direct ? DIRECT_LABEL : member.spec.tag;
}
