import { Failure } from "../net/failure.js";
import type { Protocol } from "./protocol.js";
import type { Dialer, Upstream } from "./upstream.js";

export const direct: Protocol = {
  names: ["direct"],
  label: "DIRECT",
  keys: {},
  needsHost: true,
  configure: () => ({ address: "", details: {}, credentials: "", create: directUpstream }),
};

/** Connects from this host. */
export function directUpstream(dialer: Dialer): Upstream {
  return {
    pipelined: false,
    async connect(to, scope) {
      try {
        // The client has already resolved the name, and its word for the name need not be true.
        return await dialer.dial({ host: to.original ?? to.host, port: to.port, guard: to.guard }, scope);
      } catch (error) {
        if (!(error instanceof Failure) || error.fault !== "upstream") throw error;
        throw new Failure("destination", error.reason, error.message);
      }
    },
    close() {},
  };
}
