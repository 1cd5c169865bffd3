import { Failure, type Fault, type Reason } from "./failure.js";

// Taken this way because importing a built-in module evaluates all of its lazy exports.
const { getSystemErrorMap } = process.getBuiltinModule("node:util");

export const EAGAIN: number = process.getBuiltinModule("node:os").constants.errno.EAGAIN;

const REASONS: Readonly<Record<string, Reason>> = {
  ECONNREFUSED: "refused",
  EHOSTUNREACH: "host-unreachable",
  EHOSTDOWN: "host-unreachable",
  ENETUNREACH: "network-unreachable",
  ENODEV: "network-unreachable",
  ENETDOWN: "network-unreachable",
  EADDRNOTAVAIL: "network-unreachable",
  EAFNOSUPPORT: "network-unreachable",
  ETIMEDOUT: "timeout",
  EACCES: "denied",
  EPERM: "denied",
  ECONNRESET: "closed",
  EPIPE: "closed",
};
const SHORTAGES = new Set(["EMFILE", "ENFILE", "ENOBUFS", "ENOMEM", "ENOSPC"]);

let descriptions: ReturnType<typeof getSystemErrorMap> | undefined;

/** A failed system call. */
export class SystemFailure extends Failure {
  readonly code: string;

  /** `peer` is to blame, unless this host ran short of something. */
  constructor(errno: number, peer: Fault) {
    descriptions ??= getSystemErrorMap();
    const [code, text] = descriptions.get(-errno) ?? [`E${errno}`, `system error ${errno}`];
    super(SHORTAGES.has(code) ? "local" : peer, REASONS[code] ?? "other", text);
    this.code = code;
  }
}

/** Throws a result of the addon that is an errno. */
export function check(result: number): number {
  if (result < 0) throw new SystemFailure(-result, "local");
  return result;
}
