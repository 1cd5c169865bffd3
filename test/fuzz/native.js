import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { projectPath } from "../support/files.js";

/** Builds native.c under ASan and UBSan in `folder`, and runs it. Gives the outcome of the step that ran last. */
export function fuzzNative(folder, seed, rounds) {
  const program = join(folder, "native");
  const flags = ["-D_GNU_SOURCE", "-g", "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"];
  // Of the files that it includes, only the parsers are linked. Older ASan needs the program at a fixed address.
  const linking = ["-no-pie", "-ffunction-sections", "-Wl,--gc-sections"];
  const sources = [join(import.meta.dirname, "native.c"), projectPath("src/native/endpoint.c")];
  const built = spawnSync("cc", [...flags, ...linking, ...sources, "-o", program], { encoding: "utf8" });
  return built.status === 0
    ? spawnSync(program, [seed, rounds], { encoding: "utf8", env: { ASAN_OPTIONS: "detect_leaks=0" } })
    : built;
}
