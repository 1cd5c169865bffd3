import { Failure } from "../net/failure.js";
import type { Protocol } from "./protocol.js";
import type { Dialer, Target, Upstream } from "./upstream.js";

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
      return { address: "", details: {}, credentials: "", carriesUdp: true, create: directUpstream };
    }
    const { dialerOn, faultOf, ...blueprint } = (await import("./direct-link.js")).readLink(fields);
    return { ...blueprint, carriesUdp: true, create: (_, host) => linkUpstream(dialerOn(host), faultOf) };
  },
};

/** Connects from this host. */
export function directUpstream(dialer: Dialer): Upstream {
  return linkUpstream(dialer);
}

/** What goes wrong on the way is the destination's fault, unless `faultOf` knows better. */
function linkUpstream(dialer: Dialer, faultOf?: (failure: Failure) => Failure | undefined): Upstream {
  const blame = (error: unknown): never => {
    if (!(error instanceof Failure) || error.fault !== "upstream") throw error;
    throw faultOf?.(error) ?? new Failure("destination", error.reason, error.message);
  };
  return {
    pipelined: false,
    connect: (to, scope) => dialer.dial(byAddress(to), scope).catch(blame),
    associate: (to, scope) => dialer.associate(byAddress(to), scope).catch(blame),
    close() {},
  };
}

/** The client has already resolved the name, and its word for the name need not be true. */
function byAddress({ original, host, port, guard, client, reached }: Target): Target {
  return { host: original ?? host, port, guard, client, reached };
}
