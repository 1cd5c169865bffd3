import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { messageOf } from "../../net/failure.js";

const BLOCK = 32 * 1024;
const MIB = 1024 * 1024;
const GZIP_MAGIC = 0x1f8b;

export class TooLarge extends Error {
  constructor(mostMiB: number) {
    super(`it is larger than ${mostMiB} MiB; check that the URL is that of a list`);
  }
}

/** Copies into blocks of one size, so that a body which comes a byte at a time takes no more room. */
export async function gather(chunks: AsyncIterable<Buffer>, mostMiB: number): Promise<Buffer[]> {
  const blocks: Buffer[] = [];
  let block = Buffer.allocUnsafe(BLOCK);
  let used = 0;
  for await (const chunk of chunks) {
    if (blocks.length * BLOCK + used + chunk.length > mostMiB * MIB) throw new TooLarge(mostMiB);
    for (let taken = 0; taken < chunk.length; ) {
      const copied = chunk.copy(block, used, taken);
      taken += copied;
      used += copied;
      if (used < BLOCK) break;
      blocks.push(block);
      block = Buffer.allocUnsafe(BLOCK);
      used = 0;
    }
  }
  return used > 0 ? [...blocks, block.subarray(0, used)] : blocks;
}

export function isPacked([first]: readonly Buffer[]): boolean {
  return first !== undefined && first.length >= 2 && first.readUInt16BE(0) === GZIP_MAGIC;
}

/** Goes by the bytes, since servers label `.gz` files in every way, and some pack them a second time. */
export async function unpack(blocks: Buffer[], mostMiB: number): Promise<Buffer[]> {
  let body = blocks;
  try {
    for (let layer = 0; layer < 2 && isPacked(body); layer++) {
      const unpacked = pipeline(Readable.from(body), createGunzip({ chunkSize: BLOCK }), () => {});
      body = await gather(unpacked, mostMiB);
    }
    return body;
  } catch (error) {
    throw error instanceof TooLarge ? error : new Error(`its gzip data is cut or damaged (${messageOf(error)})`);
  }
}
