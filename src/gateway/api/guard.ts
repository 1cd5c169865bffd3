// Who may use the API on --stats-bind. A browser never sends the token by itself, as it would a cookie, so a page on
// another origin or a rebound name has none. That is why any Host will do.
import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { log } from "../../observe/log.js";
import { Refusal } from "./refusal.js";
import type { Token } from "./token.js";

const FREE_GUESSES = 10;
const WINDOW_MS = 60_000;
const PAUSE_MS = 1000;

/**
 * Checks tokens. While wrong ones pile up, every verdict waits, since a quick yes would give away each no. Nobody is
 * refused for it, so a guesser cannot lock the owner out, even where a reverse proxy gives both one address.
 */
export class Guard {
  private readonly token: Token;
  /** When the latest wrong ones came, oldest first. */
  private readonly wrong: number[] = [];
  /** Connections whose last token was right, which need not wait. */
  private readonly proven = new WeakSet<object>();

  constructor(token: Token) {
    this.token = token;
  }

  async judge({ headers, socket }: IncomingMessage): Promise<"right" | "wrong" | "absent"> {
    const guess = /^Bearer +(.+)$/i.exec(headers.authorization ?? "")?.[1];
    if (guess === undefined) return "absent";
    const isBesieged = this.wrong.length === FREE_GUESSES && performance.now() - (this.wrong[0] ?? 0) < WINDOW_MS;
    if (isBesieged && !this.proven.has(socket)) await sleep(PAUSE_MS, undefined, { ref: false });
    if (this.token.matches(guess)) {
      this.proven.add(socket);
      return "right";
    }
    this.proven.delete(socket);
    if (this.wrong.push(performance.now()) > FREE_GUESSES) this.wrong.shift();
    log.limited("warn", "wrong token", `a wrong token came from ${socket.remoteAddress ?? "the Unix socket"}`);
    return "wrong";
  }
}

/** Throws a `Refusal` if a browser says that a page of another origin made the request. */
export function requireSameOrigin(headers: IncomingHttpHeaders): void {
  const { origin, host, "sec-fetch-site": site, "x-forwarded-host": forwarded } = headers;
  // The browser's own word holds whatever a proxy did to Host, but it gives that only over HTTPS and to loopback.
  if (site === "same-origin" || site === "none") return;
  if (site !== undefined) throw new Refusal(403, "pages of other origins may not use this API");
  if (origin === undefined) return;
  const url = URL.parse(origin);
  const hosts = [host, String(forwarded ?? "").split(",")[0]];
  if (url?.host && hosts.some((each) => each && URL.parse(`${url.protocol}//${each.trim()}`)?.host === url.host))
    return;
  const fix = "a reverse proxy must pass on the Host header with its port, or set X-Forwarded-Host";
  throw new Refusal(403, `pages of other origins may not use this API; ${fix}`);
}
