/** Site `index`, below 512. Each has a /24 of the benchmarking range (RFC 2544) and a registrable domain to itself. */
export function site(index) {
  const octets = [198, 18 + (index >> 8), index & 255, 10];
  return { name: `www.site-${index}.example`, host: octets.join("."), word: Buffer.from(octets).readInt32BE() };
}
