// CONNECT-UDP in each role and version of HTTP, against Envoy.
import assert from "node:assert/strict";
import { test } from "node:test";
import { linesFor, startUdpEntry, startUdpExit } from "../support/connect-udp.js";
import { restartable } from "../support/contract.js";
import { needsEnvoy, startEnvoyClient, startEnvoyServer } from "../support/envoy.js";
import { EXIT } from "../support/http3.js";
import { assertUdpEchoes, freePort, makeCertificate, openUdp, startUdpEcho } from "../support/index.js";
import { needsQuic } from "../support/quic-transport.js";
import { udpContract } from "../support/udp-contract.js";

const BOTH = { ...needsEnvoy, ...needsQuic };
const without = ["one socket has one outside port"];

// Envoy answers the upgrade of HTTP/1.1 with 200, which a client must take for a failure.
for (const version of ["h2", "h2c"]) {
  udpContract(`${version} to Envoy`, { ...BOTH, without }, async (t, { origin }) => {
    const options = { on: origin, port: freePort(), login: EXIT.login, ...(await makeCertificate(t, EXIT.name)) };
    const { program, restart } = await restartable(() => startEnvoyServer(t, version, options));
    return { lines: linesFor(version, { ...options, address: program.address }), restart };
  });
}

for (const host of ["127.0.0.1", "::1"]) {
  test(`h3 to Envoy on ${host}`, BOTH, async (t) => {
    const identity = await makeCertificate(t, EXIT.name);
    const envoy = await startEnvoyServer(t, "h3", { host, login: EXIT.login, ...identity });
    const echo = await startUdpEcho(t, { host });
    const sizer = await startUdpEcho(t, { host, answer: ({ length }) => String(length) });
    const { ports } = await startUdpEntry(t, linesFor("h3", { ...envoy, ...identity }), [echo, sizer]);
    const client = await openUdp(t);
    await assertUdpEchoes(client, ports[0], [1, 0, 512, 1100]);
    // It takes larger ones, but drops an answer that does not fit one of its own packets.
    for (const size of [1350, 4000]) assert.equal((await client.ask(Buffer.alloc(size), ports[1])).text, String(size));
  });
}

for (const version of ["h3", "h2", "http/1.1"]) {
  for (const host of ["127.0.0.1", "::1"]) {
    test(`Envoy is a client in ${version} on ${host}`, BOTH, async (t) => {
      const [exit, echo] = await Promise.all([startUdpExit(t, { host }), startUdpEcho(t, { host })]);
      const envoy = await startEnvoyClient(t, version, exit, echo);
      await assertUdpEchoes(await openUdp(t), envoy, [1, 512, 1100, 1]);
    });
  }
}
