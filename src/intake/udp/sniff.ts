import { isQuicInitial, QuicHello } from "../../protocol/quic-initial.js";
import { NOTHING_SNIFFED, nameIn, type Sniffed } from "../sniff.js";

/** For the first datagram, and again for the rest of a hello, whose packets leave together. */
const PATIENCE_MS = 300;

/** Reads the name in a flow's first datagrams, if they open a QUIC connection. */
export class QuicSniffer {
  /** Resolves in any case, and soon. */
  readonly sniffed: Promise<Sniffed>;
  private hello: QuicHello | undefined = undefined;
  private resolve: ((sniffed: Sniffed) => void) | undefined = undefined;
  private readonly timer = setTimeout(() => this.finish(NOTHING_SNIFFED), PATIENCE_MS);

  constructor() {
    this.sniffed = new Promise((resolve) => {
      this.resolve = resolve;
    });
  }

  add(datagram: Buffer): void {
    if (!this.resolve) return;
    if (!this.hello && isQuicInitial(datagram)) {
      this.hello = new QuicHello();
      this.timer.refresh();
    }
    const parsed = this.hello?.add(datagram);
    if (parsed && "need" in parsed) return;
    if (!parsed || "error" in parsed) this.finish(NOTHING_SNIFFED);
    else this.finish({ name: nameIn(parsed.value), alpn: parsed.value.alpn, hello: undefined });
  }

  private finish(sniffed: Sniffed): void {
    clearTimeout(this.timer);
    this.resolve?.(sniffed);
    this.resolve = undefined;
  }
}
