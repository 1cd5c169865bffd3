// "turnout run" as a user without privileges.
import { chmodSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { projectPath } from "./files.js";
import { local } from "./host.js";
import { UNPRIVILEGED } from "./peers.js";

let mounted;

/** The project and Node can be in a folder that is closed to others. The mounts end with the sandbox. */
async function mountForAll() {
  const [project, node] = ["project", "node"].map((name) => join(process.env.TEST_SANDBOX, name));
  mkdirSync(project);
  writeFileSync(node, "");
  for (const entry of readdirSync(projectPath(), { withFileTypes: true })) {
    const to = join(project, entry.name);
    if (entry.isFile()) writeFileSync(to, "");
    else mkdirSync(to);
    await local.must(["mount", "--rbind", projectPath(entry.name), to]);
  }
  await local.must(["mount", "--bind", process.execPath, node]);
  return { project, node };
}

/** Gives the words that start Turnout so. */
export async function asNobody() {
  mounted ??= mountForAll();
  const { project, node } = await mounted;
  return [...UNPRIVILEGED, "env", "-C", "/", node, join(project, "bin/turnout.js")];
}

export function openToAll(...paths) {
  for (const path of paths) chmodSync(path, 0o777);
}
