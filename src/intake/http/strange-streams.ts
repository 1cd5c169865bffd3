import type { Stream } from "../../net/stream.js";

type Link = Pick<Stream, "reset">;

const MOST = 1024;

/** Bounds the streams that are open on all the HTTP/2 connections that have not logged in. */
export class StrangeStreams {
  private readonly counts = new Map<Link, number>();
  private total = 0;

  /** Beyond the bound, the connection with the most is reset, so that it cannot keep newcomers out. */
  opened(link: Link): void {
    this.counts.set(link, (this.counts.get(link) ?? 0) + 1);
    if (++this.total <= MOST) return;
    const [hoarder] = [...this.counts].reduce((most, each) => (each[1] > most[1] ? each : most));
    this.forget(hoarder);
    hoarder.reset();
  }

  closed(link: Link): void {
    const count = this.counts.get(link) ?? 0;
    if (count > 1) {
      this.counts.set(link, count - 1);
      this.total--;
    } else {
      this.forget(link);
    }
  }

  forget(link: Link): void {
    this.total -= this.counts.get(link) ?? 0;
    this.counts.delete(link);
  }
}
