import type { Endpoint } from "../../net/address.js";
import type { Prefix } from "../../net/ip.js";

/** What stands between quotes in a rule. Nothing here means anything to nft, `ip -batch` or a shell within quotes. */
export const INTERFACE_PATTERN: RegExp = /^(?=.{1,15}$)\w[\w.@+=-]*\*?$/;
export const USER_PATTERN: RegExp = /^\w[\w.@-]{0,63}$/;

/** All that the rules and routes depend on. */
export interface Plan {
  readonly thisHost: boolean;
  /** Interfaces whose traffic is captured. A name may end in `*`. */
  readonly lans: readonly string[];
  /** Where TPROXY delivers: at most one for each family. A family that has none is refused. */
  readonly listeners: readonly Endpoint[];
  /** If present, it takes all but DNS, which no route could lead there from loopback. */
  readonly tun: string | undefined;
  /** Its own rp_filter, where reverse paths are checked strictly there. Answers would all fail that check. */
  readonly strictFilter: number | undefined;
  readonly ownMarks: readonly number[];
  readonly upstreams: readonly Endpoint[];
  readonly bypass: readonly Prefix[];
  /** Names or numbers. */
  readonly bypassUsers: readonly string[];
  /** Of virtual addresses. */
  readonly pools: readonly Prefix[];
  readonly onLink: readonly Prefix[];
  /** The TCP ports that this host listens on. */
  readonly servicePorts: readonly number[];
}

/** The settings have refused such text already. This is for any way around them. */
export function checked(text: string, pattern: RegExp): string {
  if (!pattern.test(text)) throw new Error(`${JSON.stringify(text)} cannot stand in a rule`);
  return text;
}
