// Downloaded lists in the state folder. Each is one file, so that one rename replaces it: a line that names the format's
// version, a line of JSON, and the list. The file's time is when the server last vouched for it.
import type { FileHandle } from "node:fs/promises";
import { join } from "node:path";

const { createHash, randomBytes } = process.getBuiltinModule("node:crypto");
const fs = process.getBuiltinModule("node:fs/promises");

const FIRST_LINE = "turnout list 1";
const LONGEST_HEADING = 2048;
const PIECE_BYTES = 32_768;
const DAY_MS = 86_400_000;
const UNUSED_MS = 30 * DAY_MS;
const OWN_NAME = /^[\da-f]{32}(\.[\da-f]+\.new)?$/;
const DAMAGED = "it is damaged";

export interface Validators {
  readonly etag: string | undefined;
  readonly lastModified: string | undefined;
}

export interface Heading extends Validators {
  readonly sha256: string;
}

export interface Stored {
  readonly heading: Heading;
  readonly checkedAt: number;
  /** Each piece is only lent. Throws after the last if they are not what was written. */
  pieces(): AsyncIterable<Buffer>;
}

/** Any number of processes may share one. */
export class ListCache {
  readonly folder: string;

  constructor(stateFolder: string) {
    this.folder = join(stateFolder, "lists");
  }

  /** Named by a hash, since a URL can hold a secret. */
  pathOf(url: string): string {
    return join(this.folder, createHash("sha256").update(url).digest("hex").slice(0, 32));
  }

  /** Lends the copy to `use`. Undefined if there is none; rejects if it cannot be read. */
  async read<T>(url: string, use: (stored: Stored) => Promise<T>): Promise<T | undefined> {
    const file = await fs.open(this.pathOf(url), fs.constants.O_RDONLY | fs.constants.O_NONBLOCK).catch((error) => {
      if (error.code !== "ENOENT" && error.code !== "ENOTDIR") throw error;
    });
    if (!file) return undefined;
    try {
      const { buffer, bytesRead } = await file.read(Buffer.alloc(LONGEST_HEADING), 0, LONGEST_HEADING, 0);
      const [first = "", second = ""] = buffer.toString("latin1", 0, bytesRead).split("\n");
      const heading = parseHeading(first, second);
      const pieces = () => piecesOf(file, first.length + second.length + 2, heading.sha256);
      return await use({ heading, checkedAt: (await file.stat()).mtimeMs, pieces });
    } finally {
      await file.close();
    }
  }

  /** If it rejects, the former copy is still there. */
  async write(url: string, heading: Heading, body: AsyncIterable<Buffer>): Promise<void> {
    const path = this.pathOf(url);
    const draft = `${path}.${randomBytes(6).toString("hex")}.new`;
    await fs.mkdir(this.folder, { recursive: true, mode: 0o700 });
    try {
      await synced(draft, "wx", async (file) => {
        await fs.writeFile(file, `${FIRST_LINE}\n${JSON.stringify(heading)}\n`);
        await fs.writeFile(file, body);
      });
      await fs.rename(draft, path);
    } catch (error) {
      await fs.rm(draft, { force: true }).catch(() => {});
      throw error;
    }
    // Not every file system can sync a folder, and the worst outcome is the former copy.
    await synced(this.folder, "r", async () => {}).catch(() => {});
  }

  /** Dates the copy from now. False unless it is the one that `heading` describes. Never rejects. */
  async renew(url: string, heading: Heading): Promise<boolean> {
    const renewed = this.read(url, async ({ heading: { sha256, etag, lastModified } }) => {
      if (sha256 !== heading.sha256 || etag !== heading.etag || lastModified !== heading.lastModified) return false;
      await fs.utimes(this.pathOf(url), new Date(), new Date());
      return true;
    });
    return (await renewed.catch(() => false)) ?? false;
  }

  /**
   * Removes what no gateway has named for long, and drafts that a crash left. The access time of the copies of `urls`
   * tells other gateways that these are in use, however long their server is away. Never rejects.
   */
  async sweep(urls: readonly string[]): Promise<void> {
    const named = new Set(urls.map((url) => this.pathOf(url)));
    const sweepOne = async (path: string): Promise<void> => {
      const { atimeMs, mtime } = await fs.lstat(path);
      if (named.has(path)) return fs.utimes(path, new Date(), mtime);
      const idleMs = Date.now() - Math.max(atimeMs, mtime.getTime());
      if (idleMs > (path.endsWith(".new") ? DAY_MS : UNUSED_MS)) await fs.unlink(path);
    };
    for (const name of await fs.readdir(this.folder).catch(() => [])) {
      if (OWN_NAME.test(name)) await sweepOne(join(this.folder, name)).catch(() => {});
    }
  }
}

function parseHeading(first: string, second: string): Heading {
  if (first !== FIRST_LINE) throw new Error(/^turnout list \d+$/.test(first) ? "another version wrote it" : DAMAGED);
  const text = (value: unknown) => (typeof value === "string" && /^[ -~]+$/.test(value) ? value : undefined);
  try {
    const { sha256, etag, lastModified } = JSON.parse(second) as Record<string, unknown>;
    return { sha256: String(sha256), etag: text(etag), lastModified: text(lastModified) };
  } catch {
    throw new Error(DAMAGED);
  }
}

async function* piecesOf(file: FileHandle, start: number, sha256: string): AsyncGenerator<Buffer> {
  const hash = createHash("sha256");
  const buffer = Buffer.allocUnsafe(PIECE_BYTES);
  for (let position = start; ; ) {
    const { bytesRead } = await file.read(buffer, 0, PIECE_BYTES, position);
    if (bytesRead === 0) break;
    position += bytesRead;
    hash.update(buffer.subarray(0, bytesRead));
    yield buffer.subarray(0, bytesRead);
  }
  if (hash.digest("hex") !== sha256) throw new Error(DAMAGED);
}

async function synced(path: string, flags: string, use: (file: FileHandle) => Promise<void>): Promise<void> {
  const file = await fs.open(path, flags, 0o600);
  try {
    await use(file);
    await file.sync();
  } finally {
    await file.close();
  }
}
