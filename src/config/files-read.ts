// Which files the settings came from, for `--watch`. Whether that is on is known only once the first has been read.

const { stat } = process.getBuiltinModule("node:fs/promises");

/** Differs once a file has been written, replaced or made readable, also behind a symbolic link. */
export interface Stamp {
  readonly text: string;
  readonly isEmpty: boolean;
}

let read = new Map<string, Stamp>();

/** To be awaited before the file is opened, so that no later change goes unseen. Never rejects. */
export async function noteReading(path: string): Promise<void> {
  if (!read.has(path)) read.set(path, await stampOf(path));
}

/** The files noted since the last call, as they were then. Those that could not be read are among them. */
export function takeFilesRead(): ReadonlyMap<string, Stamp> {
  const taken = read;
  read = new Map();
  return taken;
}

/** Never rejects. */
export async function stampOf(path: string): Promise<Stamp> {
  try {
    const { dev, ino, size, mtimeMs, ctimeMs } = await stat(path);
    return { text: `${dev} ${ino} ${size} ${mtimeMs} ${ctimeMs}`, isEmpty: size === 0 };
  } catch (error) {
    return { text: String((error as NodeJS.ErrnoException).code), isEmpty: false };
  }
}
