import { asFailure, Failure } from "../net/failure.js";
import type { Dialer, Upstream } from "./upstream.js";

const NO_UDP = new Failure("upstream", "unsupported-address", "it carries no UDP");

/** Reaches servers through the upstream tagged `tag`, which is looked up for each connection. */
export function chainDialer(tag: string, find: () => Upstream): Dialer {
  const blame = (error: unknown): never => {
    const { fault, reason, message } = asFailure(error);
    // What is a destination to the first upstream is the second one's server.
    throw fault === "local" ? error : new Failure("upstream", reason, `through ${tag}: ${message}`);
  };
  return {
    dial: ({ host, port, reached }, scope) => find().connect({ host, port, reached }, scope).catch(blame),
    associate: ({ host, port }, scope) =>
      (find().associate?.({ host, port }, scope) ?? Promise.reject(NO_UDP)).catch(blame),
  };
}
