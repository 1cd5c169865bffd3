import type { Ip } from "../net/ip.js";
import type { Rules } from "./rules.js";

/** With more cases than this a name counts as not rejected, and its flows are judged as they come. */
const MOST_CASES = 4096;

/**
 * Whether every flow from `source` to `name` is rejected, whatever its network, port, listener and user. With
 * `mustBeNamed`, only a rule about the name counts, and not one that rejects all that is not otherwise allowed.
 */
export function rejectsName(rules: Rules, name: string, source: Ip, mustBeNamed: boolean): boolean {
  const action = rules.match({ name, source });
  if (action.kind !== "reject") return false;
  if (mustBeNamed && rules.decidingLine({ name, source }, action) === rules.decidingLine({ source }, action)) {
    return false;
  }
  const listenPorts = [undefined, ...rules.listenPorts.keys()];
  const users = [undefined, ...rules.users.keys()];
  const { portEdges } = rules;
  if (portEdges.size * listenPorts.length * users.length > MOST_CASES) return false;
  const isRejected = (port: number, listenPort: number | undefined, user: string | undefined): boolean =>
    (["tcp", "udp"] as const).every(
      (network) => rules.match({ network, listenPort, source, user, port, name }).kind === "reject",
    );
  return [...portEdges].every((port) =>
    listenPorts.every((listenPort) => users.every((user) => isRejected(port, listenPort, user))),
  );
}
