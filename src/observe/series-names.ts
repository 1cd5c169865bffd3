import type { UpstreamView } from "./view.js";

/**
 * Gives each upstream a name of its own for a time series, made from its tag by `spell`. Where names would be equal,
 * the later ones get `_2`, `_3`, ... in the order of tag and address, so that a change of rank does not swap them.
 */
export function uniquelyNamed(
  upstreams: readonly UpstreamView[],
  spell: (tag: string) => string,
): Map<string, UpstreamView> {
  const order = ({ spec }: UpstreamView): string => `${spec.tag}\0${spec.address}\0${spec.protocol}`;
  const plainNames = new Set(upstreams.map(({ spec }) => spell(spec.tag)));
  const named = new Map<string, UpstreamView>();
  for (const upstream of upstreams.toSorted((a, b) => Number(order(a) > order(b)) - Number(order(a) < order(b)))) {
    const plain = spell(upstream.spec.tag);
    let name = plain;
    for (let n = 2; named.has(name) || (name !== plain && plainNames.has(name)); n++) name = `${plain}_${n}`;
    named.set(name, upstream);
  }
  return named;
}
