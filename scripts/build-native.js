// Compiles the addons with the system's C compiler. Nothing is downloaded, and neither make nor Python is needed.
import { spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, renameSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";

const root = join(import.meta.dirname, "..");
const compiler = process.env.CC || "cc";
const userFlags = (process.env.CFLAGS ?? "").split(/\s+/).filter(Boolean);

const sourcesIn = (folder) =>
  readdirSync(join(root, folder))
    .filter((name) => name.endsWith(".c"))
    .map((name) => join(root, folder, name));

function compile(output, inputs) {
  // A running gateway has the old file mapped, so it is replaced and never written over.
  const partial = `${output}.${process.pid}`;
  const { status, error } = spawnSync(
    compiler,
    [
      ...["-std=gnu11", "-O2", "-g", "-Wall", "-Wextra", "-shared", "-fPIC", "-fvisibility=hidden"],
      ...["-fstack-protector-strong", "-D_GNU_SOURCE", "-DNAPI_VERSION=8"],
      `-I${createRequire(import.meta.url)("node-api-headers").include_dir}`,
      ...userFlags,
      ...inputs,
      ...["-o", partial],
    ],
    { stdio: ["ignore", 2, 2] },
  );
  if (error)
    console.error(`Cannot run the C compiler "${compiler}". Install one (apt install gcc libc6-dev) or set CC.`);
  if (status === 0) renameSync(partial, output);
  return status === 0;
}

function buildQuic(output) {
  const input = "#include <ngtcp2/ngtcp2_crypto_gnutls.h>\n";
  if (spawnSync(compiler, [...userFlags, "-E", "-o", "/dev/null", "-"], { input }).status !== 0) return false;
  return compile(output, [
    // The libraries fix their callbacks' parameters.
    "-Wno-unused-parameter",
    ...sourcesIn("src/native/quic"),
    join(root, "src/native/endpoint.c"),
    ...["-lngtcp2_crypto_gnutls", "-lngtcp2", "-lgnutls"],
  ]);
}

mkdirSync(join(root, "build"), { recursive: true });
if (!compile(join(root, "build/turnout.node"), sourcesIn("src/native"))) process.exit(1);

const quic = join(root, "build/turnout-quic.node");
if (!buildQuic(quic)) {
  rmSync(quic, { force: true });
  console.error(
    "Built without QUIC, which needs: apt install libngtcp2-dev libngtcp2-crypto-gnutls-dev libgnutls28-dev",
  );
}
