import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { SettingsError } from "../../config/settings-error.js";
import type { Changes, Done } from "../../dashboard/api.js";
import type { Running } from "../find-gateway.js";
import { print, report } from "../report.js";

const POLL_MS = 25;
/** The gateway answers a probe within 8 s, whatever its upstreams do. */
const PROBE_PATIENCE_MS = 30_000;

export async function change<Name extends keyof Changes>(
  { client }: Running,
  name: Name,
  body: Changes[Name],
  patienceMs?: number,
): Promise<void> {
  show(await client.post(name, body, patienceMs));
}

export async function probe({ client }: Running, tag: string | undefined): Promise<void> {
  const done = await client.post("probe", tag === undefined ? {} : { tag }, PROBE_PATIENCE_MS);
  show(done);
  if (done.warnings.length > 0) process.exitCode = 1;
}

export async function stop(gateway: Running, waitMs: number): Promise<void> {
  const pid = gateway.client.ownerPid;
  const born = birthOf(pid);
  await change(gateway, "stop", {});
  if (born === undefined) {
    throw new SettingsError(
      "cannot wait for the gateway, whose process is hidden from this one; run this command beside it",
    );
  }
  const deadline = performance.now() + waitMs;
  while (birthOf(pid) === born) {
    if (performance.now() > deadline) {
      const fix = `"kill ${pid}" cuts its connections now`;
      throw new SettingsError(`the gateway is still stopping after ${waitMs / 1000} s; ${fix}`);
    }
    await sleep(POLL_MS);
  }
  print(["stopped"]);
}

function show({ message, warnings }: Done): void {
  for (const warning of warnings) report("warning", warning);
  print([message]);
}

/** When the process began, which tells it from a later one with its number. Undefined once it has ended. */
function birthOf(pid: number): string | undefined {
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, "latin1").split(") ").at(-1)?.split(" ") ?? [];
    const [state, threads, start] = [fields[0], fields[17], fields[19]];
    // Its ports are free only when the last thread has gone.
    return state === "Z" && threads === "1" ? undefined : start;
  } catch {
    return undefined;
  }
}
