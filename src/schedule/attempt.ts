import { Failure } from "../net/failure.js";
import { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import type { Datagrams } from "../net/udp/datagrams.js";
import type { Target } from "../upstream/upstream.js";
import type { Clock } from "./clock.js";
import type { Member } from "./member.js";

/** One try at a destination through one upstream: reach it, have it accept, and after a hello get an answer. */
export class Attempt {
  readonly member: Member;
  readonly target: Target;
  readonly scope = new Scope();
  readonly startedAt: number;
  /** When the request could be sent. */
  readyAt: number | undefined = undefined;
  acceptedAt: number | undefined = undefined;
  endedAt: number | undefined = undefined;
  /** Set on acceptance. */
  stream: Stream | undefined = undefined;
  failure: Failure | undefined = undefined;
  /** The destination's first bytes wait in `stream`. */
  answered = false;
  /** It began on a warm connection. */
  warm = false;
  /** It was started beside another that was late. */
  overtakes = false;
  /** The budget paid for that. */
  hedge = false;
  /** It took longer than its history predicted. */
  late = false;
  private readonly clock: Clock;

  constructor(member: Member, target: Target, clock: Clock) {
    this.member = member;
    this.target = target;
    this.clock = clock;
    this.startedAt = clock.now();
  }

  /** When `max wait` runs out: it applies to the handshake, and again to the first byte. */
  get deadline(): number {
    return (this.acceptedAt ?? this.startedAt) + this.member.spec.maxWaitMs;
  }

  get timeoutFailure(): Failure {
    const stage = this.stream
      ? "it accepted, but nothing came back"
      : this.readyAt === undefined
        ? "it did not answer"
        : "it did not answer the request";
    return new Failure("upstream", "timeout", `${stage} within ${this.member.spec.maxWaitMs / 1000} s`);
  }

  /** With a `hello` it ends at the first byte back, or when the wait for that is interrupted. */
  async run(hello: Buffer | undefined, spare: Stream | undefined): Promise<Stream> {
    const { upstream } = this.member;
    if (spare) this.scope.onAbort(() => spare.reset());
    this.warm = spare !== undefined;
    const prepared = spare ?? (upstream.prepare && (await this.member.prepare(this.scope)));
    this.readyAt = this.warm ? this.startedAt : this.clock.now();

    const stream = await upstream.connect(this.target, this.scope, prepared, upstream.pipelined ? hello : undefined);
    if (hello && !upstream.pipelined) await stream.write(hello);
    this.acceptedAt = this.clock.now();
    this.stream = stream;
    if (!hello) return stream;

    const first = await stream.read();
    if (first === null) throw new Failure("upstream", "closed", "it accepted, then closed without an answer");
    stream.unread(first);
    this.answered = first.length > 0;
    return stream;
  }

  /** For a UDP flow, in place of `run`. */
  async associate(): Promise<Datagrams> {
    const way = await this.member.upstream.associate?.(this.target, this.scope);
    if (!way) throw new Failure("upstream", "unsupported-address", "it carries no UDP");
    this.acceptedAt = this.clock.now();
    return way;
  }

  /** Whether its failure can only be the upstream's, whatever the destination did. */
  get showsFault(): boolean {
    if (this.failure?.fault !== "upstream" || this.mayBeStale) return false;
    const { reason } = this.failure;
    return (
      this.readyAt === undefined || reason === "denied" || reason === "protocol" || reason === "network-unreachable"
    );
  }

  /** Its warm connection gave no sign of life, which may be that connection's fault alone. */
  get mayBeStale(): boolean {
    const refused = this.failure?.fault === "destination" || this.failure?.reason === "denied";
    return this.warm && !this.stream && !refused;
  }
}
