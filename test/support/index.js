// All that a test or a benchmark needs. Nothing here depends on node:test.
export * from "./files.js";
export * from "./firewall.js";
export * from "./gateway.js";
export * from "./hello.js";
export * from "./host.js";
export * from "./lab.js";
export * from "./needs.js";
export * from "./owner.js";
export * from "./peers.js";
export * from "./registry.js";
export * from "./sandbox.js";
export * from "./servers.js";
export * from "./socks.js";
export * from "./turnout.js";
export * from "./upstreams.js";
export * from "./wait.js";
export * from "./wire.js";
