import type { Destination } from "../net/address.js";
import type { UpstreamFacts } from "../observe/view.js";
import type { Dialer, Upstream } from "./upstream.js";

/** One upstream's settings, wherever they were written. A bad value throws an error that names its place. */
export interface Fields {
  /** The required `address`. */
  address(): Destination;
  text(key: string): string | undefined;
  /** False when absent. */
  flag(key: string): boolean;
  /** `problem` gives cause and fix, and never quotes a secret. */
  fail(key: string, problem: string): never;
}

/** Checked settings of one upstream, from which it can be made. Making it opens nothing yet. */
export interface Blueprint extends Pick<UpstreamFacts, "address" | "details"> {
  /** Who Turnout is to the server. Compared on reload, never shown. */
  readonly credentials: string;
  create(dialer: Dialer): Upstream;
}

export interface Protocol {
  /** What `protocol =` may say, in lower case; the first is the usual one. */
  readonly names: readonly string[];
  /** Its name in statistics and scripts. */
  readonly label: string;
  /** The keys it reads besides those that every upstream has. A `credential` is taken literally and never shown. */
  readonly keys: Readonly<Record<string, "plain" | "credential">>;
  configure(fields: Fields): Blueprint;
}

/** A DNS server, or with `url` a web server. */
export interface ProbeTarget extends Destination {
  readonly url?: URL;
}

/** Everything that the settings say about one upstream. */
export interface UpstreamSpec extends UpstreamFacts, Blueprint {
  /** The most warm connections to keep. */
  readonly warm: number;
  readonly probeTargets: readonly ProbeTarget[];
}
