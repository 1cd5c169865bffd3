import type { Stats } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { messageOf } from "../net/failure.js";
import { noteReading } from "./files-read.js";
import { SettingsError } from "./settings-error.js";

// Importing a built-in module evaluates all of its lazy exports, which costs memory.
const { isUtf8 } = process.getBuiltinModule("node:buffer");
const { constants, open } = process.getBuiltinModule("node:fs/promises");

const MIB = 1024 * 1024;

const READ_PROBLEMS: Readonly<Record<string, string>> = {
  ENOENT: "there is no such file; check the path",
  ENOTDIR: "part of the path is not a directory; check the path",
  EACCES: "permission denied; let the user that Turnout runs as read it",
};

interface Reading {
  readonly mostMiB?: number;
  /** Puts spaces in place of the parts that mean nothing, which may then be in any code page. */
  readonly blank?: (text: string) => string;
}

/**
 * Reads a file that a user wrote, as text with `\n` line ends. `role` says what the file is for, as in "the rules".
 * Pipes and devices are refused: they can block for ever, and a reload would find a pipe empty.
 */
export async function readTextFile(path: string, role: string, { mostMiB = 4, blank }: Reading = {}): Promise<string> {
  if (path === "/dev/null") return "";
  return decodeText(await withFile(path, role, mostMiB, (file) => file.readFile()), path, blank);
}

/** Lends a regular file to `use`, and turns whatever fails into a `SettingsError`. */
export async function withFile<T>(
  path: string,
  role: string,
  mostMiB: number,
  use: (file: FileHandle, stats: Stats) => Promise<T>,
): Promise<T> {
  await noteReading(path);
  let file: FileHandle | undefined;
  try {
    file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
    const stats = await file.stat();
    if (stats.isDirectory()) throw new Error("it is a directory; name a file");
    if (!stats.isFile()) throw new Error("it is a pipe or a device; save the text in a file that can be read again");
    if (stats.size > mostMiB * MIB)
      throw new Error(`it is larger than ${mostMiB} MiB; check that it is the right file`);
    return await use(file, stats);
  } catch (error) {
    const problem = READ_PROBLEMS[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error);
    throw new SettingsError(`${path}: cannot read ${role}: ${problem}`);
  } finally {
    await file?.close();
  }
}

/** Takes UTF-8 and UTF-16, with or without a byte-order mark. A legacy code page is refused rather than guessed. */
export function decodeText(bytes: Buffer, path: string, blank?: Reading["blank"]): string {
  const order = utf16Order(bytes);
  const units = order === "big" ? Buffer.from(bytes).swap16() : bytes;
  // Files that were joined have a mark at the start of each part.
  const text = units
    .toString(order ? "utf16le" : "utf8")
    .replace(/\r{1,2}\n|[\r\u2028\u2029]/g, "\n")
    .replace(/^\ufeff+/gm, "");
  const fault = order || isUtf8(bytes) ? text.indexOf("\0") : (blank?.(text) ?? text).indexOf("\ufffd");
  if (fault < 0) return text;
  const line = text.slice(0, fault).split("\n").length;
  throw new SettingsError(`${path}:${line}: this is neither UTF-8 nor UTF-16 text; save the file as UTF-8`);
}

export function utf16Order(bytes: Buffer): "little" | "big" | undefined {
  if (bytes.length < 2 || bytes.length % 2 !== 0) return undefined;
  const first = bytes.readUInt16LE(0);
  if (first === 0xfeff || first < 0x80) return "little";
  return first === 0xfffe || (first & 0x80ff) === 0 ? "big" : undefined;
}

/** Each line with its number, without holding them all. */
export function* numberedLines(text: string): Generator<[line: string, number: number]> {
  for (let start = 0, number = 1; start < text.length; number++) {
    const found = text.indexOf("\n", start);
    const end = found < 0 ? text.length : found;
    yield [text.slice(start, end), number];
    start = end + 1;
  }
}
