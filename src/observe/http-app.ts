import { createRequire } from "node:module";
import type { FastifyInstance } from "fastify";

function noSchemas(): never {
  throw new Error("routes cannot have schemas: their compilers would take 4 MiB");
}

/** Loads fastify. The result has no routes and does not listen: `lazyServer` hands it requests. */
export function bareApp(): FastifyInstance {
  const fastify: typeof import("fastify").fastify = createRequire(import.meta.url)("fastify");
  return fastify({
    schemaController: { compilersFactory: { buildValidator: noSchemas, buildSerializer: noSchemas } },
  });
}
