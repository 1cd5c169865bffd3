/** The answer of `turnout explain --json`, which docs/monitoring.md describes. Within a version, fields are only added. */
export interface Explanation {
  readonly v: 1;
  /** The fields that the access log and a script's `conn` have under these names. */
  readonly connection: {
    readonly network: string;
    readonly src_ip: string;
    readonly listen_port: number | null;
    readonly user: string | null;
    readonly dst_ip: string | null;
    readonly dst_port: number;
    readonly domain: string | null;
  };
  /** In the order in which they count. */
  readonly rules: ReadonlyArray<{
    file: string;
    line: number;
    filter: string;
    action: string;
    /** Present if the rule names lists. */
    entries?: readonly ListEntry[];
  }>;
  readonly policy: string;
  /** Null without a route script. */
  readonly script: {
    readonly file: string;
    /** Null where it was not asked. */
    readonly answer: "default" | "direct" | "reject" | "list" | "error" | null;
    readonly tags: readonly string[];
    readonly ignored: readonly string[];
    readonly error: string | null;
  } | null;
  readonly verdict: "upstream" | "direct" | "reject" | "fail";
  /** It goes direct once the candidates have failed. */
  readonly or_direct: boolean;
  readonly site: string | null;
  readonly strategy: string;
  /** In the order in which they would be tried. */
  readonly candidates: ReadonlyArray<{
    tag: string;
    score: number | null;
    standing: string;
    reasons: readonly string[];
  }>;
  readonly excluded: ReadonlyArray<{ tag: string; by: "rules" | "settings" | "drain" | "script" }>;
  readonly notes: readonly string[];
}

/** What matched in a list. `entry` is in the rules' notation, not the list's. */
export interface ListEntry {
  readonly list: string;
  readonly line: number;
  readonly entry: string;
}
