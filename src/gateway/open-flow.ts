import type { Sniffed } from "../intake/sniff.js";
import { formatAction } from "../policy/action.js";
import type { Member } from "../schedule/member.js";
import type { Wish } from "./aim.js";
import type { Cuttable } from "./connections.js";
import { Router } from "./router.js";

/** What the rules said of a flow, and the `FILE:LINE` that decided it. */
export interface Ruling {
  readonly policy: string;
  readonly rule: string | null;
}

/** What the API can see of a flow, TCP or UDP. Every flow pays for these fields, so all else is worked out on demand. */
export abstract class OpenFlow implements Cuttable {
  /** Starts anywhere, so that an id from before a restart names no stranger, but low enough to need no allocation. */
  static lastId = Math.floor(1e8 + 8e8 * Math.random());
  readonly id = ++OpenFlow.lastId;
  /** By `performance.now`. A whole number needs no allocation. */
  readonly startedAt = Math.floor(performance.now());
  /** The name in its first bytes. */
  private sniffedName: string | undefined = undefined;
  private ruled: Router | Ruling | undefined = undefined;

  abstract readonly flow: Wish;
  /** Undefined until it is relayed. */
  abstract readonly member: Member | undefined;
  abstract readonly sent: number;
  abstract readonly received: number;
  abstract cut(): void;

  /** The best name there is for its destination. */
  get name(): string | undefined {
    return this.ruled instanceof Router ? this.aim(this.ruled).name : this.sniffedName;
  }

  /** Undefined until it is routed. */
  get ruling(): Ruling | undefined {
    this.keepRuling();
    return this.ruled as Ruling | undefined;
  }

  /** Asks the rules again and lets go of them. A reload calls it, or a long flow would keep old rules in memory. */
  keepRuling(): void {
    if (!(this.ruled instanceof Router)) return;
    const { rules, settings } = this.ruled.config;
    const { query, name } = this.aim(this.ruled);
    const action = rules.match(query);
    const line = rules.decidingLine(query, action);
    this.sniffedName = name;
    this.ruled = shared(formatAction(action), line === undefined ? null : `${settings.policy}:${line}`);
  }

  protected routing(router: Router, { name }: Sniffed): void {
    this.ruled = router;
    this.sniffedName = name;
  }

  private aim({ naming }: Router): ReturnType<Router["naming"]["aim"]> {
    return naming.aim(this.flow, { name: this.sniffedName, alpn: [], hello: undefined });
  }
}

const MOST_SHARED = 256;
const rulings = new Map<string, Ruling>();

/** Thousands of flows have a handful of rulings between them. */
function shared(policy: string, rule: string | null): Ruling {
  const key = `${policy} ${rule}`;
  const ruling = rulings.get(key) ?? { policy, rule };
  if (rulings.size >= MOST_SHARED) rulings.clear();
  rulings.set(key, ruling);
  return ruling;
}
