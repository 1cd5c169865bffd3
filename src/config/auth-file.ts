import { SettingsError } from "./settings-error.js";
import { numberedLines } from "./text-file.js";
import type { Warnings } from "./warnings.js";

/** In bytes: what SOCKS5 can carry. */
export const LONGEST_CREDENTIAL = 255;
const HASHED = /^(\$(apr1|2[aby]|[156y])\$|\{SHA\})/;

/** Reads `user:password` lines into passwords by user. No message quotes the file: a line may be all password. */
export function parseAuthFile(text: string, path: string, warnings: Warnings): ReadonlyMap<string, string> {
  const users = new Map<string, string>();
  for (const [written, line] of numberedLines(text)) {
    const content = written.trim();
    if (content === "" || content.startsWith("#")) continue;
    const colon = content.indexOf(":");
    const user = content.slice(0, Math.max(colon, 0)).trim();
    const password = content.slice(colon + 1).trim();
    const problem = problemWith(user, password, users);
    if (problem) throw new SettingsError(`${path}:${line}: ${problem}`);
    if (HASHED.test(password)) {
      warnings.add(`${path}:${line}: the password looks hashed but is taken as it stands; write the password itself`);
    } else if (/\s#/.test(password)) {
      warnings.add(`${path}:${line}: what looks like a comment is part of the password; give a comment its own line`);
    }
    users.set(user, password);
  }
  if (users.size === 0) throw new SettingsError(`${path}: there are no users; add a line "user:password"`);
  return users;
}

function problemWith(user: string, password: string, users: ReadonlyMap<string, string>): string | undefined {
  if (user === "" || password === "") return 'expected "user:password", with neither of them empty';
  if (Math.max(Buffer.byteLength(user), Buffer.byteLength(password)) > LONGEST_CREDENTIAL) {
    return `SOCKS5 carries at most ${LONGEST_CREDENTIAL} bytes of user name and of password; shorten them`;
  }
  return users.has(user) ? "this user is on an earlier line too; keep one of them" : undefined;
}
