import type { Destination } from "../net/address.js";
import type { Ip } from "../net/ip.js";
import type { UpstreamFacts } from "../observe/view.js";
import type { Dialer, Host, Target, Upstream } from "./upstream.js";

/** A file that the settings name. */
export interface SettingsFile {
  readonly path: string;
  readonly text: string;
  /** Reads it as INI. Keys come in lower case; the value of one that `isSecret` is taken literally and never shown. */
  sections(isSecret: (key: string) => boolean): ReadonlyArray<{
    readonly name: string | undefined;
    readonly line: number;
    readonly entries: ReadonlyArray<{ readonly key: string; readonly value: string; readonly line: number }>;
  }>;
}

/**
 * One upstream's settings, wherever they were written. A bad value throws an error that names its place. A `problem`
 * gives cause and fix, and never quotes a secret.
 */
export interface Fields {
  /** The required `address`. */
  address(): Destination;
  text(key: string): string | undefined;
  /** False when absent. */
  flag(key: string): boolean;
  integer(key: string, least: number, most: number): number | undefined;
  choice<const T extends string>(key: string, words: readonly T[]): T | undefined;
  file(key: string): Promise<SettingsFile | undefined>;
  warn(key: string, problem: string): void;
  fail(key: string, problem: string): never;
}

/** Checked settings of one upstream, from which it can be made. */
export interface Blueprint extends Pick<UpstreamFacts, "address" | "details"> {
  /** Who Turnout is to the server. Compared on reload, never shown. */
  readonly credentials: string;
  /** Whether it can carry a connection to `to` at all. Absent where it can to anywhere. */
  serves?(to: Target): boolean;
  /** Its upstream can `associate`, though the server may yet refuse. */
  readonly carriesUdp?: boolean;
  /** It carries no TCP. */
  readonly isUdpOnly?: boolean;
  /** That takes UDP to its server, so a `via` must carry UDP too. */
  readonly dialsUdp?: boolean;
  /** A firewall mark of its own, which its packets carry in place of `--mark`. */
  readonly mark?: number | undefined;
  /** Its server decides where flows go, so its upstream is asked to `check` in place of any probe target. */
  readonly checksItself?: boolean;
  /** DNS servers to probe when it serves none of the targets that upstreams share. */
  readonly nameServers?: readonly Ip[];
  /** A UDP port that it binds, and which only upstreams with the same `owner` can share. That is never shown. */
  readonly udpPort?: { readonly port: number; readonly owner: string } | undefined;
  /** The public keys of its servers, by which a listener knows itself among them. */
  readonly serverKeys?: readonly string[] | undefined;
  /**
   * Rejects, naming the command that mends it, if this host lacks a library, a program or a privilege. It runs for
   * `check`, at the start and before a reload, and sends nothing.
   */
  verify?(): Promise<void>;
  /** Must not fail or send anything. `dialer` is `host`, unless the upstream has a `via`. */
  create(dialer: Dialer, host: Host): Upstream;
}

export interface Protocol {
  /** What `protocol =` and a URL's scheme may say, in lower case; the first is the usual one. */
  readonly names: readonly string[];
  /** Its name in statistics and scripts. */
  readonly label: string;
  /** What `Upstream.prepare` does once it is connected, as `turnout doctor` calls it. */
  readonly preparation?: "login" | "TLS" | "QUIC";
  /** The keys it reads besides those that every upstream has. A `credential` is taken literally and never shown. */
  readonly keys: Readonly<Record<string, "plain" | "credential">>;
  /** Which keys the parts of a URL stand for. With `pathKey` it names a file rather than a server. */
  readonly url?: {
    readonly defaultPort?: number;
    readonly login?: readonly [user: string | undefined, password?: string];
    readonly pathKey?: string;
  };
  /** It does not reach its server by TCP, and so cannot have a `via`. */
  readonly needsHost?: true;
  /** It reaches its server by UDP. */
  readonly runsOverUdp?: true;
  /** Its server keeps one session for each key, so it must not be opened a second time. */
  readonly isTunnel?: true;
  /** A key that it does not know is an error, and not only a warning. */
  readonly refusesUnknownKeys?: true;
  /** Every start loads this file, so anything large is imported here, when it is used. */
  configure(fields: Fields): Blueprint | Promise<Blueprint>;
}

/** A DNS server, or with `url` a web server. */
export interface ProbeTarget extends Destination {
  readonly url?: URL;
}

/** Everything that the settings say about one upstream. */
export interface UpstreamSpec extends UpstreamFacts, Blueprint {
  /** The tag of the upstream through which its server is reached. */
  readonly via?: string | undefined;
  /** All that `create` depends on, secrets included. While it stays the same, a reload keeps the running upstream. */
  readonly fingerprint: string;
  /** The files that it was read from, besides the list. */
  readonly secrets?: readonly string[];
  /** The most warm connections to keep. */
  readonly warm: number;
  readonly probeTargets: readonly ProbeTarget[];
}
