import { SettingsError } from "./settings-error.js";

const SHORTEST = 16;
const LONGEST = 512;

/** Reads one word, around which there may be blank lines and comments. No message quotes the file. */
export function parseTokenFile(text: string, path: string): string {
  const lines = text.split("\n").map((line) => line.trim());
  const [token = "", ...more] = lines.filter((line) => line !== "" && !line.startsWith("#"));
  const problem = more.length > 0 ? "there is more than one line" : problemWith(token);
  if (!problem) return token;
  const fix = `write one word of ${SHORTEST} to ${LONGEST} characters, such as "openssl rand -hex 24" prints`;
  throw new SettingsError(`${path}: ${problem}; ${fix}`);
}

function problemWith(token: string): string | undefined {
  if (token === "") return "there is no token";
  if (/[^!-~]/.test(token)) return "the token has a space, or a character that is not printable ASCII";
  if (/^(["']).*\1$/.test(token)) return "the token is in quotes";
  if (token.length < SHORTEST) return "the token is short enough to be guessed";
  return token.length > LONGEST ? "the token is too long" : undefined;
}
