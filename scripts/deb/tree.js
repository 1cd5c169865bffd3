// The folder that becomes the package. Modes are set here, whatever the builder's umask and clone.
import { chmodSync, copyFileSync, mkdirSync, readdirSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

export class Tree {
  constructor(root) {
    this.root = root;
  }

  path(name) {
    return join(this.root, name);
  }

  write(name, content, mode = 0o644) {
    writeFileSync(this.#prepare(name), content);
    chmodSync(this.path(name), mode);
  }

  copy(from, name, mode = 0o644) {
    copyFileSync(from, this.#prepare(name));
    chmodSync(this.path(name), mode);
  }

  copyFolder(from, name, isWanted = () => true) {
    for (const file of filesIn(from).filter(isWanted)) this.copy(join(from, file), join(name, file));
  }

  link(name, target) {
    symlinkSync(target, this.#prepare(name));
  }

  #prepare(name) {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    return this.path(name);
  }
}

/** Relative to `folder`, sorted, and without links. */
export function filesIn(folder) {
  return readdirSync(folder, { withFileTypes: true })
    .flatMap((entry) => {
      if (entry.isDirectory()) return filesIn(join(folder, entry.name)).map((name) => join(entry.name, name));
      return entry.isFile() ? entry.name : [];
    })
    .sort();
}

export function kibibytesIn(folder) {
  return filesIn(folder).reduce((sum, name) => sum + Math.ceil(statSync(join(folder, name)).size / 1024), 0);
}
