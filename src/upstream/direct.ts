import { Failure } from "../net/failure.js";
import type { Protocol } from "./protocol.js";
import type { Dialer, Upstream } from "./upstream.js";

const KEYS = { interface: "plain", source: "plain", mark: "plain", dns: "plain" } as const;

export const direct: Protocol = {
  names: ["direct"],
  label: "DIRECT",
  keys: KEYS,
  needsHost: true,
  // Without the key that was meant, it would be the default route.
  refusesUnknownKeys: true,
  async configure(fields) {
    if (fields.text("address") !== undefined) {
      fields.fail("address", 'direct has no server; remove this, or name a link with "interface" or "source"');
    }
    if (Object.keys(KEYS).every((key) => fields.text(key) === undefined)) {
      return { address: "", details: {}, credentials: "", create: directUpstream };
    }
    const { dialerOn, faultOf, ...blueprint } = (await import("./direct-link.js")).readLink(fields);
    return { ...blueprint, create: (_, host) => linkUpstream(dialerOn(host), faultOf) };
  },
};

/** Connects from this host. */
export function directUpstream(dialer: Dialer): Upstream {
  return linkUpstream(dialer);
}

/** What goes wrong on the way is the destination's fault, unless `faultOf` knows better. */
function linkUpstream(dialer: Dialer, faultOf?: (failure: Failure) => Failure | undefined): Upstream {
  return {
    pipelined: false,
    async connect(to, scope) {
      try {
        // The client has already resolved the name, and its word for the name need not be true.
        return await dialer.dial({ host: to.original ?? to.host, port: to.port, guard: to.guard }, scope);
      } catch (error) {
        if (!(error instanceof Failure) || error.fault !== "upstream") throw error;
        throw faultOf?.(error) ?? new Failure("destination", error.reason, error.message);
      }
    },
    close() {},
  };
}
