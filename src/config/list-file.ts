// Reads a list of names or addresses from a file, in slices between which traffic goes on.
import type { FileHandle } from "node:fs/promises";
import type { Entry, Skip } from "../policy/lists/entry.js";
import { detectFormat, FORMATS, SAMPLE_LINES } from "../policy/lists/formats.js";
import { List, MOST_ENTRIES } from "../policy/lists/list.js";
import type { ListSlot } from "../policy/lists/slot.js";
import type { ListSpec } from "../policy/lists/spec.js";
import { linesOf, NotAList } from "./list-lines.js";
import { SettingsError } from "./settings-error.js";
import { withFile } from "./text-file.js";

export const MOST_LIST_MIB = 128;
const PIECE_BYTES = 32_768;
/** A file's times may be this coarse, so a younger one could change again without showing it. */
const SETTLED_MS = 2000;

type Reading = Pick<ListSpec, "side" | "format">;

/** Lists that some rules still hold, by their files' identity, so that a reload reads only what has changed. */
const known = new Map<string, WeakRef<List>>();

/** Rejects with a `SettingsError`. */
export async function readListFile(path: string, { side, format }: Reading): Promise<List> {
  if (path === "/dev/null") return parseList([], { side, format });
  return withFile(path, "the list", MOST_LIST_MIB, async (file, { dev, ino, size, mtimeMs, ctimeMs }) => {
    const key = String([dev, ino, size, mtimeMs, ctimeMs, side, format]);
    const isSettled = Date.now() - ctimeMs > SETTLED_MS;
    const list = known.get(key)?.deref() ?? (await parseList(piecesOf(file, size), { side, format }));
    for (const [each, held] of known) if (!held.deref()) known.delete(each);
    if (isSettled) known.set(key, new WeakRef(list));
    return list;
  });
}

/** Each piece is only lent. Rejects with `NotAList`. */
export async function parseList(pieces: Parameters<typeof linesOf>[0], { side, format }: Reading): Promise<List> {
  const batches = linesOf(pieces);
  const first: string[][] = [];
  for (let lines = 0, characters = 0; lines < SAMPLE_LINES && characters < 1024 * SAMPLE_LINES; ) {
    const { value, done } = await batches.next();
    if (done) break;
    first.push(value);
    lines += value.length;
    characters += PIECE_BYTES;
  }
  const sample = first.flat().slice(0, SAMPLE_LINES);
  const list = new List(format ?? detectFormat(sample.map((line) => line.trim())), side);
  const { read } = FORMATS[list.format];
  let number = 0;
  const take = (entry: Entry | Skip): void => list.add(entry, number);
  const readAll = (lines: readonly string[]): void => {
    for (const line of lines) {
      number++;
      const text = line.trim();
      if (text !== "") read(text, take);
    }
    if (list.size > MOST_ENTRIES) throw new NotAList(`it has over ${MOST_ENTRIES} entries; split it`);
  };
  first.forEach(readAll);
  for await (const lines of batches) readAll(lines);
  list.seal();
  return list;
}

/** Puts a list into force, and returns what the user should know of it. Throws a `SettingsError` instead. */
export function fillSlot(slot: ListSlot, list: List): string[] {
  const { shown } = slot.spec;
  if (slot.lineWithoutAction !== undefined && list.firstListedLine !== undefined) {
    throw new SettingsError(
      `${shown}:${list.firstListedLine}: this line has no action of its own; ` +
        `add "reject", "direct", "proxy" or "require NAME" to line ${slot.lineWithoutAction} of the rules`,
    );
  }
  slot.list = list;
  return [...summaryOf(shown, list), ...idleActions(slot, list)];
}

function idleActions({ spec, lineAsSecondList }: ListSlot, { firstLineWithAction }: List): string[] {
  if (lineAsSecondList === undefined || firstLineWithAction === undefined) return [];
  return [
    `${spec.shown}:${firstLineWithAction}: lines with an action of their own never match in line ${lineAsSecondList} ` +
      'of the rules, where the "dst list" gives the action; write bare addresses, or give this list a rule of its own',
  ];
}

function summaryOf(shown: string, list: List): string[] {
  const reasons = [...list.skipped].map(([reason, { count, firstLine }]) => {
    return `${count} ${reason} (${count === 1 ? "line" : "from line"} ${firstLine})`;
  });
  const entries = list.size === 1 ? "1 entry" : `${list.size || "no"} entries`;
  const summary = `${shown}: ${entries} in format ${list.format}`;
  if (reasons.length > 0) return [`${summary}; left out: ${reasons.join(", ")}`];
  return list.size === 0 ? [`${summary}; check that the file is complete`] : [];
}

async function* piecesOf(file: FileHandle, size: number): AsyncGenerator<Buffer> {
  const piece = Buffer.allocUnsafe(PIECE_BYTES);
  for (let position = 0; position < size; ) {
    const { bytesRead } = await file.read(piece, 0, PIECE_BYTES, position);
    if (bytesRead === 0) return;
    position += bytesRead;
    yield piece.subarray(0, bytesRead);
  }
}
