// Tries every upstream for `turnout doctor`, a few at once and within a bounded time.
import type { Config } from "../../config/config.js";
import { parseDestination } from "../../net/address.js";
import { Failure, messageOf } from "../../net/failure.js";
import { Scope } from "../../net/scope.js";
import { chainDialer } from "../../upstream/chain-dialer.js";
import { HostDialer } from "../../upstream/host-dialer.js";
import type { UpstreamSpec } from "../../upstream/protocol.js";
import type { Dialer, Upstream } from "../../upstream/upstream.js";
import type { Names } from "../dns/names.js";
import { type Step, Steps, traitsOf } from "./steps.js";

const AT_ONCE = 8;
export const LONGEST_TRIALS_MS = 60_000;
const OUT_OF_TIME = new Failure("local", "cancelled", `the ${LONGEST_TRIALS_MS / 1000} s for all upstreams ran out`);
const DONE = new Failure("local", "cancelled", "the trial is over");

export interface Trial {
  readonly tag: string;
  readonly protocol: string;
  readonly address: string;
  /** How this host itself reaches it. Absent with a `via`; without addresses if it goes direct or has no known one. */
  readonly server?: {
    readonly addresses: readonly string[];
    readonly port: number | undefined;
    readonly network: "tcp" | "udp";
    readonly mark: number;
  };
  /** The probe target of the last steps. */
  readonly target: string | undefined;
  readonly steps: readonly Step[];
  /** Why the steps are not all there, though none failed. */
  readonly untried?: string;
}

export interface Circumstances {
  readonly names: Names;
  /** The gateway's own upstream of that tag, where one is running. */
  readonly running?: (tag: string) => Upstream | undefined;
  /** A gateway that could not be asked may be using the same keys. */
  readonly sparesTunnels?: boolean;
  /** This process can neither set a mark nor open a tunnel. */
  readonly lacksPrivilege?: boolean;
  readonly limitMs?: number;
}

/** Never rejects. */
export async function tryUpstreams(config: Config, around: Circumstances): Promise<Trial[]> {
  const { names, running, sparesTunnels, lacksPrivilege, limitMs = LONGEST_TRIALS_MS } = around;
  const { upstreams, settings } = config;
  const host = new HostDialer(names.servers, names.destinations);
  host.mark = settings.mark;
  const viaOf = ({ via }: UpstreamSpec) => upstreams.find(({ tag }) => tag === via);
  const needsTunnel = (spec: UpstreamSpec | undefined): boolean =>
    !!spec && (traitsOf(spec).isTunnel || needsTunnel(viaOf(spec)));

  function create(spec: UpstreamSpec, scope: Scope, watch = (dialer: Dialer) => dialer): Upstream {
    const shared = traitsOf(spec).isTunnel && running?.(spec.tag);
    if (shared) return shared;
    const via = viaOf(spec);
    const first = via && create(via, scope);
    const upstream = spec.create(watch(via && first ? chainDialer(via.tag, () => first) : host), host);
    scope.onAbort(() => upstream.close());
    return upstream;
  }

  async function take(spec: UpstreamSpec, steps: Steps, scope: Scope): Promise<string | undefined> {
    if (sparesTunnels && needsTunnel(spec)) return "a running gateway may be using its WireGuard key";
    if (lacksPrivilege && (host.mark || spec.mark || needsTunnel(spec))) return "its mark or its tunnel takes root";
    if (scope.failure) return scope.failure.message;
    try {
      if (!running) await spec.verify?.();
    } catch (error) {
      return void steps.taken.push({ step: "host", ms: 0, error: messageOf(error) });
    }
    await steps.run(host, (watch) => create(spec, scope, watch));
    if (!scope.failure)
      return spec.checksItself || steps.target || steps.taken.at(-1)?.error
        ? undefined
        : 'it reaches no probe target; set "test dns"';
    // The step that was cut short has not failed.
    if (steps.taken.at(-1)?.error) steps.taken.pop();
    return OUT_OF_TIME.message;
  }

  const all = new Scope();
  const limit = setTimeout(() => all.abort(OUT_OF_TIME), limitMs);
  const trials: Trial[] = [];
  const waiting = upstreams.entries();
  async function work(): Promise<void> {
    for (const [position, spec] of waiting) {
      const scope = all.child();
      const steps = new Steps(spec, scope);
      const untried = await take(spec, steps, scope);
      scope.abort(DONE);
      trials[position] = { ...describe(spec, steps, host.mark), ...(untried && { untried }) };
    }
  }
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  clearTimeout(limit);
  return trials;
}

function describe(spec: UpstreamSpec, { addresses, target, taken }: Steps, mark: number): Trial {
  const { tag, protocol, address, via } = spec;
  const network = traitsOf(spec).runsOverUdp ? "udp" : "tcp";
  const server = { addresses, port: parseDestination(address)?.port, network, mark: spec.mark || mark } as const;
  return { tag, protocol, address, ...(via === undefined && { server }), target, steps: taken };
}
