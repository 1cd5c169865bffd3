import type { Http2Stream as NodeHttp2Stream } from "node:http2";
import { Failure, type Fault } from "./failure.js";
import { NodeStream } from "./node-stream.js";

const END_POLL_MS = 20;

/** One stream of an HTTP/2 connection, in either role. Only END_STREAM is an end; all else is a cut. */
export class Http2Stream<S extends NodeHttp2Stream = NodeHttp2Stream> extends NodeStream<S> {
  /** Wrap a client's stream as soon as it is made, and a server's as soon as it is announced. */
  constructor(stream: S, peer: Fault) {
    super(stream, peer);
    this.ended = stream.endAfterHeaders || (!stream.closed && stream.state.remoteClose === 1);
    // Node ends the readable side for RST_STREAM and for a lost connection too, but marks the stream closed first. By
    // the time of the "end" event, a stream that did end properly may be closed as well.
    const { push } = stream;
    stream.push = (bytes) => {
      if (bytes === null && !stream.closed && !stream.destroyed) this.ended = true;
      return push.call(stream, bytes);
    };
    // No "drain" follows, and no "close" until all has been read.
    stream.on("aborted", () => this.takeWriter()?.reject(new Failure(peer, "closed", "the stream was reset")));
  }

  protected override onEnd(): void {
    if (this.ended) super.onEnd();
    else this.fail("the stream was reset");
  }

  /** Tells a peer that is still sending to stop, but not before END_STREAM, which may wait for window, has left. */
  protected override dispose(): void {
    const { duplex } = this;
    if (this.ended || duplex.closed || duplex.destroyed) return;
    if (duplex.state.localClose === 1) this.stopPeer();
    else setTimeout(() => this.dispose(), END_POLL_MS).unref();
  }

  /** Sends RST_STREAM with NO_ERROR. */
  protected stopPeer(): void {
    this.duplex.close();
  }

  // `abort` must stay a `destroy`: Node's `close(code)` sends END_STREAM ahead of RST_STREAM.
}
