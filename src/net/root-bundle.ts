import { readFileSync, statSync } from "node:fs";

const MOST_MIB = 16;

/** The certificates in a file of roots. It is read at once, so a pipe or a device would stall every flow. */
export function readRootBundle(path: string): string {
  const stats = statSync(path);
  if (stats.isFile() && stats.size <= MOST_MIB << 20) return readFileSync(path, "latin1");
  throw new Error(`${path} is not a regular file of up to ${MOST_MIB} MiB; check SSL_CERT_FILE`);
}
