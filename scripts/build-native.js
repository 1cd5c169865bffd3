// Compiles the addon with the system's C compiler. Nothing is downloaded, and neither make nor Python is needed.
import { spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, renameSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";

const root = join(import.meta.dirname, "..");
const sources = join(root, "src/native");
const output = join(root, "build/turnout.node");
// A running gateway has the old file mapped, so it is replaced and never written over.
const partial = `${output}.${process.pid}`;
const compiler = process.env.CC || "cc";

mkdirSync(join(root, "build"), { recursive: true });
const { status, error } = spawnSync(
  compiler,
  [
    ...["-std=gnu11", "-O2", "-g", "-Wall", "-Wextra", "-shared", "-fPIC", "-fvisibility=hidden"],
    ...["-fstack-protector-strong", "-D_GNU_SOURCE", "-DNAPI_VERSION=8"],
    `-I${createRequire(import.meta.url)("node-api-headers").include_dir}`,
    ...(process.env.CFLAGS ?? "").split(/\s+/).filter(Boolean),
    ...readdirSync(sources)
      .filter((name) => name.endsWith(".c"))
      .map((name) => join(sources, name)),
    ...["-o", partial],
  ],
  { stdio: ["ignore", 2, 2] },
);
if (error) console.error(`Cannot run the C compiler "${compiler}". Install one (apt install gcc libc6-dev) or set CC.`);
if (status !== 0) process.exit(1);
renameSync(partial, output);
