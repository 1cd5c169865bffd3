import type { Question, Told } from "./address-question.js";

const MOST_ANSWERS = 8192;
const LONGEST_SECONDS = 3600;
const LONGEST_DENIAL_SECONDS = 300;

/** Keeps answers, and denials, for as long as their server allows. */
export class AnswerCache {
  /** Oldest first. */
  private readonly kept = new Map<string, { readonly told: Told; readonly until: number }>();

  /** Its `ttl` is what remains. */
  find({ name, type }: Question): Told | undefined {
    const entry = this.kept.get(`${type} ${name}`);
    const leftMs = entry ? entry.until - performance.now() : 0;
    return entry && leftMs > 0 ? { ...entry.told, ttl: leftMs / 1000 } : undefined;
  }

  keep({ name, type }: Question, told: Told): void {
    const key = `${type} ${name}`;
    const seconds = Math.min(told.ttl, told.addresses.length > 0 ? LONGEST_SECONDS : LONGEST_DENIAL_SECONDS);
    this.kept.delete(key);
    if (this.kept.size >= MOST_ANSWERS) this.kept.delete(this.kept.keys().next().value ?? key);
    this.kept.set(key, { told, until: performance.now() + 1000 * seconds });
  }
}
