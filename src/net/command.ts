// One command in a network namespace, with this process's user and terminal and no privileges.
import { addon } from "./addon.js";
import { SystemFailure } from "./errno.js";
import type { Namespace } from "./namespace.js";

/** In the order of `enum command_step` in native/command.h. */
const STEPS = ["fork", "enter", "hide", "disarm", "execute"] as const;
const END = Buffer.of(0);

export interface CommandSpec {
  /** Bytes, because these two need not be text. */
  readonly words: readonly Buffer[];
  readonly environment: readonly Buffer[];
  /** Folders that it finds empty but for `files`. */
  readonly hidden: readonly string[];
  readonly files: ReadonlyArray<readonly [path: string, text: string]>;
}

/** An exit code, or the negated number of a signal. */
export type Status = number;

export class StartFailure extends SystemFailure {
  readonly step: (typeof STEPS)[number];

  constructor(errno: number, step: number) {
    super(errno, "local");
    this.step = STEPS[step] ?? "fork";
  }
}

function listOf(items: ReadonlyArray<Buffer | string>): Buffer {
  return Buffer.concat(items.flatMap((item) => [Buffer.from(item), END]));
}

/** Until it has `ended`, signals for this process go to it. Throws a `StartFailure`. */
export function startCommand(namespace: Namespace, spec: CommandSpec): { pid: number; ended: Promise<Status> } {
  const { words, environment, hidden, files } = spec;
  const ended = new Promise<Status>((resolve) => {
    process.on("SIGCHLD", () => {
      const status = addon.reapCommand();
      if (status !== undefined) resolve(status);
    });
  });
  const lists = [listOf(words), listOf(environment), listOf(hidden), listOf(files.flat())] as const;
  const { pid, step } = addon.startCommand(namespace.fd, ...lists);
  if (pid < 0) throw new StartFailure(-pid, step);
  return { pid, ended };
}

/** Makes this process end, when it does, as the command did. */
export function endLike(status: Status): void {
  process.exitCode = status < 0 ? 128 - status : status;
  if (status < 0) process.on("exit", () => addon.dieBy(-status));
}
