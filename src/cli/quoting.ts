// The user's text within commands that are printed for pasting.

/** Each stays one word. */
export function shell(...words: ReadonlyArray<string | number>): string {
  const quote = (word: string) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
  return words.map((word) => quote(String(word))).join(" ");
}

/** A path that is safe in a URL, and within double quotes in a shell. */
export function inUrl(path: string): string {
  return encodeURIComponent(path).replaceAll("%2F", "/").replaceAll("!", "%21");
}
