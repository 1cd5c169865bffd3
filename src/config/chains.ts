import type { UpstreamSpec } from "../upstream/protocol.js";
import { SettingsError } from "./settings-error.js";
import { quote, suggest } from "./wording.js";

const LONGEST_CHAIN = 8;

/** `place` is where its `via` was written. */
export interface Chained {
  readonly spec: UpstreamSpec;
  readonly place: string;
}

/** Checks every `via`, and extends each fingerprint so that a change to one upstream renews those behind it. */
export function linkChains(upstreams: readonly Chained[]): UpstreamSpec[] {
  const byTag = new Map(upstreams.map((each) => [each.spec.tag, each]));
  return upstreams.map(({ spec, place }) => {
    const chain = [spec];
    for (let last = { spec, place }; last.spec.via !== undefined; ) {
      const { via } = last.spec;
      const next = byTag.get(via);
      if (!next) {
        const fix = suggest(via, [...byTag.keys()], "give the tag of another upstream");
        throw new SettingsError(`${last.place}: via: no upstream is tagged ${quote(via)}; ${fix}`);
      }
      const isCycle = chain.includes(next.spec);
      chain.push(next.spec);
      if (isCycle || chain.length > LONGEST_CHAIN) {
        const problem = isCycle ? "goes round in a circle" : `has more than ${LONGEST_CHAIN} upstreams`;
        const tags = chain.map(({ tag }) => quote(tag)).join(" -> ");
        throw new SettingsError(`${place}: via: ${tags} ${problem}; remove one "via"`);
      }
      last = next;
    }
    const fingerprint = JSON.stringify(chain.map((link) => [link.via, link.fingerprint]));
    return Object.freeze({ ...spec, fingerprint, carriesUdp: carriesUdp(chain) });
  });
}

function carriesUdp([first, ...rest]: readonly UpstreamSpec[]): boolean {
  return first === undefined || (first.carriesUdp === true && (!first.dialsUdp || carriesUdp(rest)));
}
