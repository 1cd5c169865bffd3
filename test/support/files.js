import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { defer } from "./owner.js";

/** The path of one of the project's own files. */
export const projectPath = (...parts) => join(import.meta.dirname, "../..", ...parts);

/** A new folder that holds `files`, a map from relative path to content. */
export function tempDir(owner, files = {}) {
  const folder = mkdtempSync(join(tmpdir(), "turnout-test-"));
  defer(owner, () => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

export function tempFile(owner, name, content) {
  return join(tempDir(owner, { [name]: content }), name);
}
