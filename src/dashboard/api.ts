// The JSON API under /api/v1, which docs/api.md describes. The gateway, the page and the commands share these types.
// Within a version, fields are only added. Times are milliseconds since 1970, and an error is `{ error: string }`.

/** `GET overview`. Anyone who may see the statistics may ask; only a `trusted` answer names sites. */
export interface Overview {
  readonly version: string;
  readonly time: number;
  readonly started: number;
  readonly state: "serving" | "reloading" | "draining";
  /** The request had the token, or came by a Unix socket that needs none. */
  readonly trusted: boolean;
  readonly strategy: string;
  readonly connections: { readonly tcp: number; readonly udp: number; readonly limit: number };
  /** The last reload, if there was one. */
  readonly reload: { readonly time: number; readonly error: string | null } | null;
  /** In rank order. */
  readonly upstreams: readonly UpstreamState[];
  readonly direct: Traffic;
}

/** Counts since the start. Rates come from two readings and their `time`. */
export interface Traffic {
  readonly open: number;
  readonly total: number;
  readonly errors: number;
  readonly tx_bytes: number;
  readonly rx_bytes: number;
}

export interface UpstreamState extends Traffic {
  readonly tag: string;
  readonly protocol: string;
  readonly address: string;
  readonly state: "good" | "doubted" | "out" | "drained";
  readonly pinned: boolean;
  /** Why, the weightiest first. */
  readonly reasons: readonly string[];
  readonly score: number | null;
  /** Of the last probe; null if that failed or there was none. */
  readonly delay_ms: number | null;
  /** What real traffic has lately waited for its first byte. */
  readonly first_byte_ms: number | null;
  readonly udp: "good" | "doubted" | "none";
}

/** `GET probes`: each upstream's latest probes, oldest first. A failed one has no delay. */
export interface Probes {
  readonly upstreams: ReadonlyArray<{
    readonly tag: string;
    readonly probes: ReadonlyArray<readonly [time: number, delayMs: number | null]>;
  }>;
}

/** `GET connections?search=WORDS&sort=bytes|newest&limit=N`. It needs trust, as do all that follow. */
export interface ConnectionList {
  readonly time: number;
  readonly open: number;
  /** How many the search found, of which at most `limit` are listed. */
  readonly matching: number;
  readonly connections: readonly OpenConnection[];
}

/** The names are those of the access log. */
export interface OpenConnection {
  readonly id: number;
  readonly network: "tcp" | "udp";
  readonly src_ip: string;
  readonly src_port: number;
  readonly user: string | null;
  readonly dst_ip: string | null;
  readonly dst_port: number;
  readonly domain: string | null;
  /** What the rules say, and the `FILE:LINE` that decided it. */
  readonly policy: string | null;
  readonly rule: string | null;
  /** Null while it is being dialled. */
  readonly upstream: string | null;
  readonly started: number;
  readonly tx_bytes: number;
  readonly rx_bytes: number;
}

/** `GET events?after=ID`: the latest, oldest first. */
export interface EventList {
  readonly events: readonly GatewayEvent[];
}

export interface GatewayEvent {
  readonly id: number;
  readonly time: number;
  readonly kind: "failover" | "error" | "ejected" | "restored" | "reload" | "list" | "control";
  readonly upstream: string | null;
  readonly site: string | null;
  readonly message: string;
  /** How many like it this one stands for. A repeat takes the place of the earlier entry, under a new `id`. */
  readonly count: number;
}

/** `GET busiest`: the open connections, and those that have ended `since` somebody began to ask. */
export interface Busiest {
  readonly since: number;
  readonly sites: readonly Tally[];
  readonly clients: readonly Tally[];
}

export interface Tally {
  readonly name: string;
  readonly connections: number;
  readonly tx_bytes: number;
  readonly rx_bytes: number;
}

/** The body of `POST NAME`, for each change. */
export interface Changes {
  /** Without a tag, all of them. */
  readonly probe: { readonly tag?: string };
  /** A drained upstream gets no new connections, and keeps those that it has. */
  readonly drain: { readonly tag: string; readonly drained: boolean };
  /** The pinned upstream leads wherever the rules allow it and it works. Null pins none. */
  readonly pin: { readonly tag: string | null };
  readonly close: { readonly id: number };
  /** Answers when it is over, with an error if it failed. */
  readonly reload: Readonly<Record<string, never>>;
  readonly stop: Readonly<Record<string, never>>;
}

/** The answer to a change. */
export interface Done {
  readonly message: string;
  readonly warnings: readonly string[];
}

/** `GET token`, on the control socket only. */
export interface TokenAnswer {
  readonly token: string;
  /** `--stats-bind`, as `HOST:PORT` or a path. Null without it. */
  readonly address: string | null;
  /** The page's link, `http://HOST:PORT/#token=...`, with loopback for a wildcard. Null unless it is served on a port. */
  readonly url: string | null;
  /** `--token-file` or the file in `--state-dir`. Null if the token ends with the process. */
  readonly file: string | null;
}

/** `GET gateway`. */
export interface Identity {
  readonly version: string;
  readonly pid: number;
  readonly host: string;
  readonly ports: readonly number[];
}
