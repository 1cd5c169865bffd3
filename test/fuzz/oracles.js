// What must hold for many parsers alike.
import assert from "node:assert/strict";
import { SettingsError } from "../../dist/config/settings-error.js";
import { Ip } from "../../dist/net/ip.js";
import { randomFrom } from "./mutate.js";

export const PLACES = [Ip.parse("192.0.2.1"), Ip.parse("2001:db8::1"), "www.example.com"].map((host) => ({
  host,
  port: 443,
}));
export const joined = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));

/** Copies of `bytes` in pieces, cut at places that depend on nothing else, so that a finding can be replayed. */
export function piecesOf(bytes) {
  const random = randomFrom(bytes.reduce((sum, byte) => (sum * 31 + byte) | 0, 7));
  const pieces = [];
  for (let at = 0; at < bytes.length; at += pieces.at(-1).length) {
    pieces.push(Buffer.from(bytes.subarray(at, at + 1 + random(random(2) ? 3 : bytes.length / 2))));
  }
  return pieces;
}

/** Holds `parse` to the contract of `Parsed`, whole and as its bytes arrive, and gives its value if there is one. */
export function parsed(parse, bytes) {
  const before = Buffer.from(bytes);
  const whole = parse(bytes, 0);
  if ("value" in whole) {
    assert.ok(whole.used > 0 && whole.used <= bytes.length, "it used nothing, or more than it was given");
    assert.deepEqual(parse(bytes.subarray(0, whole.used), 0), whole, "it read past what it used");
  }
  let [result, seen] = [{ need: "more" }, 0];
  for (const { length } of piecesOf(bytes)) {
    if ("need" in result) result = parse(bytes.subarray(0, seen + length), seen);
    seen += length;
  }
  if ("error" in whole) assert.ok("error" in result, "it is refused only when it comes whole");
  else assert.deepEqual(result, whole, "the cuts matter");
  assert.ok(before.equals(bytes), "it changed its input");
  return whole.value;
}

/** The same, and what was read must survive being written and read again. */
export function roundTrip(parse, bytes, encode) {
  const value = parsed(parse, bytes);
  const written = value === undefined ? undefined : encode(value);
  if (written) assert.deepEqual(parse(written, 0), { value, used: written.length });
}

/** What `work` gives, or undefined if it refuses as a user's mistake should: on one line, and briefly. */
export async function unlessRefused(work, Refusal = SettingsError) {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    assert.doesNotMatch(error.message, /\p{Cc}/u, "a message has a control character");
    assert.ok(error.message.length < 2000, `a message is too long: ${error.message.slice(0, 60)}`);
    return undefined;
  }
}

/** A `Stream` that gives `pieces` and ends. */
export function streamOf(pieces) {
  const nothing = () => {};
  return {
    read: async () => pieces.shift() ?? null,
    unread: (bytes) => bytes.length > 0 && pieces.unshift(bytes),
    ...{ write: async () => {}, interrupt: nothing, reset: nothing, abort: nothing, escortDatagrams: nothing },
  };
}
