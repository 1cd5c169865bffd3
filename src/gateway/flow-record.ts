// One line of the access log. docs/monitoring.md describes the fields, which are a promise to its readers.
import type { Config } from "../config/config.js";
import type { Endpoint } from "../net/address.js";
import type { Failure } from "../net/failure.js";
import type { Ending } from "../net/relay.js";
import type { LineWriter } from "../observe/line-writer.js";
import { printable } from "../observe/log.js";
import type { Json } from "../observe/view.js";
import { type Action, formatAction } from "../policy/action.js";
import type { RouteAnswer } from "../policy/lua/route-script.js";
import type { Attempt } from "../schedule/attempt.js";
import { type Member, tagOf } from "../schedule/member.js";
import type { Outcome } from "../schedule/race.js";
import type { Aim, Wish } from "./aim.js";
import { Rejection, type Witness } from "./router.js";

const FORMAT_VERSION = 1;
const LONGEST_MESSAGE = 300;
/** A hello can offer thousands. */

/** Gathers what happens to one flow, and writes it when the flow is over. */
export class FlowRecord implements Witness {
  readonly imagined = false;
  private readonly writer: LineWriter;
  private readonly startedAt = performance.now();
  private readonly line: ReturnType<typeof blankLine>;
  /** Weak, so that a long flow does not keep old rules in memory. The router holds it while the flow is routed. */
  private readonly config: WeakRef<Config>;

  constructor(writer: LineWriter, source: Endpoint, listenPort: number, config: Config) {
    this.writer = writer;
    this.config = new WeakRef(config);
    this.line = blankLine(source, listenPort);
  }

  admitted({ destination: { host, port }, user, network }: Pick<Wish, "destination" | "user" | "network">): void {
    const { line } = this;
    line.network = network ?? "tcp";
    line.user = user ?? null;
    line.dst_port = port;
    if (typeof host === "string") line.domain = host;
    else line.dst_ip = String(host);
  }

  ruled({ query, name, alpn }: Aim, action: Action): void {
    const { line } = this;
    const config = this.config.deref();
    const deciding = config?.rules.decidingLine(query, action);
    line.domain = name ?? null;
    line.alpn = alpn;
    line.policy = formatAction(action);
    line.rule = deciding === undefined ? null : `${config?.settings.policy}:${deciding}`;
  }

  scripted({ kind }: RouteAnswer<Member>): void {
    this.line.script = kind;
  }

  dialed({ attempts, winner }: Outcome<unknown>, direct: Member): void {
    this.line.upstream = winner ? tagOf(winner.member, direct) : null;
    this.line.attempts = attempts.map((attempt) => ({
      upstream: tagOf(attempt.member, direct),
      outcome: attemptOutcome(attempt, winner),
      error: attempt.failure ? errorOf(attempt.failure) : null,
      start_ms: this.since(attempt.startedAt),
      ready_ms: this.since(attempt.readyAt),
      accepted_ms: this.since(attempt.acceptedAt),
      end_ms: this.since(attempt.endedAt),
      answered: attempt.answered,
      warm: attempt.warm,
      late: attempt.late,
    }));
  }

  /** A UDP flow got its first answer through another upstream than it began with. */
  moved(to: Member): void {
    this.line.upstream = to.spec.tag;
  }

  ended(ending: Ending, sent: number, received: number): void {
    this.line.tx_bytes = sent;
    this.line.rx_bytes = received;
    this.write(ending);
  }

  /** For a flow that was never relayed. */
  failed(failure: Failure): void {
    this.line.error = errorOf(failure);
    if (failure instanceof Rejection) this.write("rejected");
    else this.write(failure.fault === "client" && failure.reason === "denied" ? "refused" : "failed");
  }

  private write(outcome: string): void {
    const { line, writer } = this;
    line.outcome = outcome;
    line.duration_ms = this.since(performance.now());
    line.lost_before = writer.lostSinceLastLine;
    // Its escapes are JSON's too, so the line reads the same and is safe on a terminal.
    writer.write(printable(JSON.stringify(line)));
  }

  private since(time: number | undefined): number | null {
    return time === undefined ? null : Math.round(10 * (time - this.startedAt)) / 10;
  }
}

function blankLine(source: Endpoint, listenPort: number) {
  const unknown = null as Json;
  return {
    v: FORMAT_VERSION,
    time: new Date().toISOString(),
    network: "tcp",
    src_ip: String(source.host),
    src_port: source.port,
    listen_port: listenPort,
    user: unknown,
    dst_ip: unknown,
    dst_port: unknown,
    domain: unknown,
    alpn: [] as Json,
    policy: unknown,
    rule: unknown,
    script: unknown,
    upstream: unknown,
    outcome: unknown,
    error: unknown,
    duration_ms: unknown,
    tx_bytes: 0,
    rx_bytes: 0,
    attempts: [] as Json,
    lost_before: 0,
  };
}

function attemptOutcome(attempt: Attempt, winner: Attempt | undefined): string {
  if (attempt === winner) return "won";
  if (attempt.failure) return "failed";
  return winner ? "lost" : "abandoned";
}

function errorOf({ fault, reason, message }: Failure): Json {
  return { fault, reason, message: message.slice(0, LONGEST_MESSAGE) };
}
