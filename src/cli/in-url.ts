/** A path that is safe in a URL, and within double quotes in a shell. */
export function inUrl(path: string): string {
  return encodeURIComponent(path).replaceAll("%2F", "/").replaceAll("!", "%21");
}
