/** Whose fault a failure is. Only the upstream's own count against it. */
export type Fault = "upstream" | "destination" | "client" | "local";

export type Reason =
  | "refused"
  | "host-unreachable"
  | "network-unreachable"
  | "unsupported-address"
  | "timeout"
  | "denied"
  | "closed"
  | "protocol"
  | "cancelled"
  | "other";

/** An expected way for a connection to go wrong. Any other error is a bug. */
export class Failure extends Error {
  readonly fault: Fault;
  readonly reason: Reason;

  constructor(fault: Fault, reason: Reason, message: string) {
    super(message);
    this.fault = fault;
    this.reason = reason;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Lets a bug end one connection rather than the process. */
export function asFailure(error: unknown): Failure {
  if (error instanceof Failure) return error;
  return new Failure("local", "other", `internal error: ${error instanceof Error ? error.stack : String(error)}`);
}
