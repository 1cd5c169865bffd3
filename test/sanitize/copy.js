// A copy of the project with sanitized addons and a Node to load them, so that the clone's own build stays as it is.
import { execFileSync } from "node:child_process";
import { chmodSync, cpSync, mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { installNode24 } from "../support/build-peers.js";

const root = join(import.meta.dirname, "../..");
const compiler = process.env.CC || "cc";
const run = (command, args, options) => execFileSync(command, args, { stdio: ["ignore", 2, 2], ...options });

function copyProject(project, flags) {
  for (const name of readdirSync(root)) {
    if (name === ".git" || name === "build") continue;
    cpSync(join(root, name), join(project, name), { recursive: true, verbatimSymlinks: true });
  }
  const CFLAGS = ["-O1", "-fno-omit-frame-pointer", ...flags].join(" ");
  run(process.execPath, [join(project, "scripts/build-native.js")], { env: { ...process.env, CFLAGS } });
}

// A runtime must be in a process from its start. LD_PRELOAD would also put it into every tool and peer, and be lost
// wherever the environment is cleared, so Node's program itself is made to need it.
function linkNode(node, runtime, reports) {
  const options = `${node}-options.so`;
  run(compiler, ["-shared", "-fPIC", `-DREPORTS="${reports}"`, join(import.meta.dirname, "options.c"), "-o", options]);
  const library = execFileSync(compiler, [`-print-file-name=${runtime}`], { encoding: "utf8" }).trim();
  // Each goes before those that are there.
  for (const needed of [library, options]) run("patchelf", ["--add-needed", needed, node]);
}

/** Fills the empty `folder`. Some tests change user, so all may read it, and write to `reports`. */
export function makeSanitizedCopy(folder, { flags, runtime }) {
  const [project, bin, reports] = ["turnout", "bin", "reports"].map((name) => join(folder, name));
  for (const path of [project, bin, reports]) mkdirSync(path);
  chmodSync(folder, 0o755);
  chmodSync(reports, 0o1777);
  copyProject(project, flags);
  linkNode(installNode24(folder), runtime, reports);
  return { project, bin, reports };
}
