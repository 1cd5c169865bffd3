// Logins. A guess that comes too soon is refused unread rather than delayed: nothing has to wait, guessing in parallel
// gains nothing, and no pause gives a decoy away.
import type { Failure } from "../net/failure.js";
import type { Ip } from "../net/ip.js";
import { subscriberOf } from "../net/locality.js";
import { Allowance } from "./allowance.js";
import type { Gate, Users } from "./listener.js";
import { refusal } from "./refusal.js";

const GUESS_BURST = 10;
const GUESSES_PER_SECOND = 1;
const MOST_REMEMBERED = 4096;

/** By subscriber and account. */
const guessers = new Map<string, { readonly allowance: Allowance; last: string }>();
/** Those that have logged in. They are never held back, so a guesser behind the same router cannot lock them out. */
const trusted = new Set<string>();

/** Undefined if the client may come in. The comparison takes the same time whichever part is wrong. */
export function refuseLogin(users: Users, user: string, password: string, source: Ip): Failure | undefined {
  const { hash, timingSafeEqual } = process.getBuiltinModule("node:crypto");
  const expected = users.get(user);
  const [given, right] = [hash("sha256", password, "buffer"), hash("sha256", expected ?? "", "buffer")];
  const matches = timingSafeEqual(given, right);
  // Listeners may have different passwords for one name.
  const key = `${subscriberOf(source)} ${right.toString("base64")} ${user}`;
  if (expected !== undefined && !trusted.has(key) && !mayGuess(key, given.toString("base64"))) {
    return refusal("guesses", `refused a client on ${source} that has tried too many passwords; it gets one a second`);
  }
  if (!matches || expected === undefined) {
    return refusal("password", `refused a client on ${source} whose user name or password is wrong`);
  }
  guessers.delete(key);
  makeRoom(trusted, key).add(key);
  return undefined;
}

/** For a connection that asks for flows long after its login: gives a check of whether that login still holds. */
export function watchLogin(gate: Gate, user: string | undefined): () => boolean {
  const current = (): string | undefined => (user === undefined ? undefined : gate.users?.get(user));
  const password = current();
  return () => !gate.users || (password !== undefined && current() === password);
}

/** A device that keeps trying one outdated password is not guessing. */
function mayGuess(key: string, guess: string): boolean {
  const guesser = guessers.get(key) ?? { allowance: new Allowance(GUESS_BURST, GUESSES_PER_SECOND), last: "" };
  makeRoom(guessers, key).set(key, guesser);
  if (guess !== guesser.last && !guesser.allowance.take()) return false;
  guesser.last = guess;
  return true;
}

/** For `key` as the newest entry. */
function makeRoom<T extends Set<string> | Map<string, unknown>>(table: T, key: string): T {
  table.delete(key);
  if (table.size >= MOST_REMEMBERED) table.delete(table.keys().next().value ?? key);
  return table;
}
