/** A comment, long or short, or else a string, in which `--` starts none. One left open runs to the end. */
const COMMENT_OR_STRING =
  /--\[(=*)\[[\s\S]*?(?:\]\1\]|$)|--.*|\[(=*)\[[\s\S]*?(?:\]\2\]|$)|(["'])(?:\\z\s*|\\[\s\S]|[^\n])*?(?:\3|\n|$)/g;

/** Lua source with spaces in place of its comments, and all else where it was. */
export function blankComments(source: string): string {
  return source.replace(COMMENT_OR_STRING, (found) => (found.startsWith("--") ? found.replace(/./g, " ") : found));
}
