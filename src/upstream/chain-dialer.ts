import { asFailure, Failure } from "../net/failure.js";
import type { Dialer, Upstream } from "./upstream.js";

/** Reaches servers through the upstream tagged `tag`, which is looked up for each connection. */
export function chainDialer(tag: string, find: () => Upstream): Dialer {
  return {
    async dial({ host, port }, scope) {
      try {
        return await find().connect({ host, port }, scope);
      } catch (error) {
        const { fault, reason, message } = asFailure(error);
        // What is a destination to the first upstream is the second one's server.
        throw fault === "local" ? error : new Failure("upstream", reason, `through ${tag}: ${message}`);
      }
    },
  };
}
