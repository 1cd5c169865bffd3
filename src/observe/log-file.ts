// Where a log goes: a file, or standard output.
import { dirname } from "node:path";
import { messageOf } from "../net/failure.js";

const fs = process.getBuiltinModule("node:fs");
const { promisify } = process.getBuiltinModule("node:util");
const { O_APPEND, O_CREAT, O_NOCTTY, O_NONBLOCK, O_WRONLY, W_OK } = fs.constants;

const STANDARD_OUTPUT = "-";
const ACCESS_LOG = "the access log";
/** It shows who visits what. */
const MODE = 0o640;
const FLAGS = O_WRONLY | O_APPEND | O_CREAT | O_NONBLOCK | O_NOCTTY;

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: "there is no such directory; create it",
  ENOTDIR: "part of the path is not a directory; check the path",
  EISDIR: "it is a directory; name a file",
  EACCES: "permission denied; let the user that Turnout runs as write to it",
  EROFS: "the file system is read-only; under systemd, give the unit a LogsDirectory and name a file in that",
  ENXIO: 'it is a socket, or a pipe that nothing reads; for standard output give "-"',
};

/** Its work is done on Node's thread pool, so a slow disk holds up no flow. */
export interface LogFile {
  /** Resolves with the number of bytes taken. Rejects with EAGAIN while a pipe is full. */
  write(bytes: Buffer): Promise<number>;
  /** Takes the last `count` bytes back. False where that cannot be done. */
  retract(count: number): Promise<boolean>;
  /** Waits for a write that is under way. */
  close(): Promise<void>;
}

/** Rejects with cause and fix. */
export async function openLogFile(path: string, name = ACCESS_LOG): Promise<LogFile> {
  if (path === STANDARD_OUTPUT) return standardOutput();
  const file = await fs.promises.open(path, FLAGS, MODE).catch((error: unknown) => refuse(path, name, error));
  return {
    write: async (bytes) => (await file.write(bytes)).bytesWritten,
    async retract(count) {
      try {
        const { size } = await file.stat();
        if (size < count) return false;
        await file.truncate(size - count);
        return true;
      } catch {
        return false;
      }
    },
    close: () => file.close().catch(() => {}),
  };
}

/** For a process that is about to die, and has no later turn to write in. Never throws. */
export function writeLastLine(path: string, line: string): void {
  try {
    fs.writeSync(path === STANDARD_OUTPUT ? 1 : fs.openSync(path, FLAGS, MODE), `${line}\n`);
  } catch {
    // Standard error still gets it.
  }
}

/** Throws as opening would, but creates nothing: a file left by root would keep the service from starting. */
export function checkLogFile(path: string, name = ACCESS_LOG): void {
  if (path === STANDARD_OUTPUT) return;
  try {
    const existing = fs.statSync(path, { throwIfNoEntry: false });
    if (existing?.isDirectory()) throw new Error(CAUSES.EISDIR);
    fs.accessSync(existing ? path : `${dirname(path)}/`, W_OK);
  } catch (error) {
    refuse(path, name, error);
  }
}

function standardOutput(): LogFile {
  // Making the stream is what puts a pipe in non-blocking mode. It is not written to, since for a file it blocks.
  const { fd } = process.stdout;
  const write = promisify(fs.write);
  return {
    write: async (bytes) => (await write(fd, bytes)).bytesWritten,
    retract: async () => false,
    close: async () => {},
  };
}

function refuse(path: string, name: string, error: unknown): never {
  const cause = CAUSES[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error);
  throw new Error(`${path}: cannot write ${name}: ${cause}`);
}
