import { createRequire } from "node:module";
import { SystemFailure } from "./errno.js";

const { closeSync, openSync } = process.getBuiltinModule("node:fs");

/**
 * Gives a function that loads the module at `path`, as seen from the file `from`, when first called.
 *
 * This is for code that traffic brings in, which may come while descriptors are short. Node remembers an `import()`
 * that failed, and would never load that module again. Here the call throws a `Failure`, and the next one tries anew.
 */
export function onDemand<Module>(from: string, path: string): () => Module {
  let loaded: Module | undefined;
  return () => {
    if (loaded) return loaded;
    // Node also remembers a package.json that it could not open, as missing. It reads one file at a time.
    requireDescriptors(4);
    try {
      loaded = createRequire(from)(path) as Module;
      return loaded;
    } catch (error) {
      throw shortageIn(error) ?? error;
    }
  };
}

/** Throws a `Failure` unless `count` more descriptors can be opened now. */
export function requireDescriptors(count: number): void {
  const opened: number[] = [];
  try {
    while (opened.length < count) opened.push(openSync("/dev/null", "r"));
  } catch (error) {
    const shortage = shortageIn(error);
    if (shortage) throw shortage;
  } finally {
    for (const descriptor of opened) closeSync(descriptor);
  }
}

function shortageIn(error: unknown): SystemFailure | undefined {
  const { code, errno = 0 } = error as NodeJS.ErrnoException;
  return code === "EMFILE" || code === "ENFILE" ? new SystemFailure(-errno, "local") : undefined;
}
