// Node cannot fork, so --daemonize starts the gateway again in a session of its own.
import { spawn } from "node:child_process";
import { fstatSync } from "node:fs";

const MARK = "_TURNOUT_DAEMON";

/** Returns only in the daemon, with what to call once it listens. */
export async function daemonize(tunFd: number | undefined): Promise<() => void> {
  if (process.env[MARK] && process.send) return () => process.send?.("listening", () => process.disconnect());

  // A terminal or a pipe would be held open for good.
  const keeps = (fd: number): boolean => fstatSync(fd).isFile();
  const daemon = spawn(
    process.execPath,
    [...process.execArgv, ...process.argv.slice(1), ...(tunFd === undefined ? [] : ["--tun-fd=3"])],
    {
      detached: true,
      env: { ...process.env, [MARK]: "1" },
      stdio: ["ignore", keeps(1) ? 1 : "ignore", keeps(2) ? 2 : "pipe", tunFd ?? "ignore", "ipc"],
    },
  );
  daemon.stderr?.pipe(process.stderr);
  return new Promise(() => {
    daemon.on("close", (code) => process.exit(code || 1));
    // A turn later, so that the start's log has been passed on.
    daemon.on("message", () => setImmediate(() => process.stdout.write(`${daemon.pid}\n`, () => process.exit(0))));
  });
}
