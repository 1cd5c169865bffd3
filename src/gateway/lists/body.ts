/// <reference lib="es2024.arraybuffer" />
import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { messageOf } from "../../net/failure.js";
import type { Scope } from "../../net/scope.js";

const PIECE_BYTES = 32_768;
const MIB = 1024 * 1024;

export class TooLarge extends Error {
  constructor(mostMiB: number) {
    super(`it is larger than ${mostMiB} MiB; check that the URL is that of a list`);
  }
}

/**
 * Downloaded bytes, until their scope is aborted. Shrinking their store frees them at once, where plain buffers would
 * wait for a full collection that a quiet gateway may not have for hours.
 */
export class Body {
  private readonly store: ArrayBuffer;
  private readonly scope: Scope;

  private constructor(mostMiB: number, scope: Scope) {
    this.store = new ArrayBuffer(0, { maxByteLength: mostMiB * MIB });
    this.scope = scope;
    scope.onAbort(() => this.store.resize(0));
  }

  static async gather(chunks: AsyncIterable<Buffer>, mostMiB: number, scope: Scope): Promise<Body> {
    const body = new Body(mostMiB, scope);
    const { store } = body;
    for await (const chunk of chunks) {
      if (scope.failure) throw scope.failure;
      const start = store.byteLength;
      if (start + chunk.length > store.maxByteLength) throw new TooLarge(mostMiB);
      store.resize(start + chunk.length);
      new Uint8Array(store).set(chunk, start);
    }
    return body;
  }

  /** Goes by the bytes, since servers label `.gz` files in every way. */
  get isPacked(): boolean {
    const [first, second] = new Uint8Array(this.store);
    return first === 0x1f && second === 0x8b;
  }

  /** Copies, since another thread may be at work on one when the store goes. Traffic gets a turn before each. */
  async *pieces(): AsyncGenerator<Buffer> {
    for (let start = 0; ; start += PIECE_BYTES) {
      await new Promise((resume) => setImmediate(resume));
      if (this.scope.failure) throw this.scope.failure;
      const length = Math.min(PIECE_BYTES, this.store.byteLength - start);
      if (length <= 0) return;
      yield Buffer.from(new Uint8Array(this.store, start, length));
    }
  }

  /** Some servers pack a `.gz` file a second time. */
  async unpacked(layers = 2): Promise<Body> {
    if (layers === 0 || !this.isPacked) return this;
    const chunks = pipeline(Readable.from(this.pieces()), createGunzip({ chunkSize: PIECE_BYTES }), () => {});
    const inner = await Body.gather(chunks, this.store.maxByteLength / MIB, this.scope).catch((error: unknown) => {
      throw error instanceof TooLarge ? error : new Error(`its gzip data is cut or damaged (${messageOf(error)})`);
    });
    return inner.unpacked(layers - 1);
  }
}
