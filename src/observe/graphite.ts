import { Failure, messageOf } from "../net/failure.js";
import { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import { log } from "./log.js";
import { uniquelyNamed } from "./series-names.js";
import type { UpstreamView } from "./view.js";

const SEND_MS = 5000;

/**
 * Sends figures in Graphite's plain-text protocol. Each round has a connection of its own: the protocol has no
 * replies, so a round written to a kept connection whose server has restarted would be lost without a sign.
 */
export class Graphite {
  private readonly connect: (scope: Scope) => Promise<Stream>;
  private sending: Scope | undefined = undefined;
  private waiting: Buffer | undefined = undefined;
  private closed = false;

  /** What `connect` opens must be released when its scope is aborted. */
  constructor(connect: (scope: Scope) => Promise<Stream>) {
    this.connect = connect;
  }

  /** Returns at once, and logs a failure. While one round is on its way, only the newest waits behind it. */
  send(upstreams: readonly UpstreamView[]): void {
    if (this.closed || upstreams.length === 0) return;
    this.waiting = Buffer.from(lines(upstreams, Math.floor(Date.now() / 1000)));
    if (!this.sending) void this.sendWaiting();
  }

  close(): void {
    this.closed = true;
    this.waiting = undefined;
    this.sending?.abort(new Failure("local", "cancelled", "shutting down"));
  }

  private async sendWaiting(): Promise<void> {
    while (this.waiting) {
      const round = this.waiting;
      const scope = new Scope();
      this.waiting = undefined;
      this.sending = scope;
      const timeOut = (): void => scope.abort(new Failure("destination", "timeout", "timed out"));
      const timer = setTimeout(timeOut, SEND_MS).unref();
      try {
        const stream = await this.connect(scope);
        await stream.write(round).finally(() => stream.close());
      } catch (error) {
        const message = `Cannot send to Graphite: ${messageOf(scope.failure ?? error)}. Check --graphite and that server.`;
        if (!this.closed) log.limited("warn", "graphite", message);
        scope.abort(new Failure("local", "cancelled", "the round is given up"));
      }
      clearTimeout(timer);
    }
    this.sending = undefined;
  }
}

function lines(upstreams: readonly UpstreamView[], time: number): string {
  let text = "";
  for (const [name, { delay, score, counters }] of uniquelyNamed(upstreams, pathSegment)) {
    const values = {
      delay: typeof delay === "number" ? Math.floor(delay) : undefined,
      score,
      tx_bytes: counters.traffic.sent,
      rx_bytes: counters.traffic.received,
      "conns.total": counters.total,
      "conns.alive": counters.alive,
      "conns.error": counters.errors,
    };
    for (const [key, value] of Object.entries(values)) {
      if (value !== undefined) text += `moproxy.proxy_servers.${name}.${key} ${value} ${time}\n`;
    }
  }
  return text;
}

/** Replaces what would end the line, the path or the segment, start a Graphite tag, or name a directory. */
function pathSegment(tag: string): string {
  return tag.replace(/[.;/\\\p{Z}\p{C}]/gu, "_") || "_";
}
