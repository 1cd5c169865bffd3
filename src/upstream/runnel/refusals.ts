// Why a runnel server says no. It never tells a wrong password from a wrong clock.
import { Failure } from "../../net/failure.js";

export const CHECK_CLOCKS = "check that this host's clock is within 2 minutes of the server's";
export const CHECK_LOGIN = `check "runnel password", and ${CHECK_CLOCKS}`;
export const NOT_LET_IN = new Failure("upstream", "denied", `it refused the password or the time; ${CHECK_LOGIN}`);

/** Reads the native modes' reason for not connecting. The server's own words go no further. */
export function unreached(reason: string): Failure {
  if (reason.includes("private IP")) {
    return new Failure(
      "destination",
      "denied",
      "it refuses private addresses, unless run with --allow-private-targets",
    );
  }
  if (reason.includes("timed out")) return new Failure("destination", "timeout", "it could not connect in time");
  const what = reason.includes("resolve") ? "resolve the name" : "connect";
  return new Failure("destination", "host-unreachable", `it could not ${what}`);
}
