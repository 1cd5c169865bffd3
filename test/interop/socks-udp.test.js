// SOCKS5's UDP, against dante and a second Turnout.
import { restartable } from "../support/contract.js";
import { freePort, needs, startDante, startTurnout, tempFile } from "../support/index.js";
import { udpContract } from "../support/udp-contract.js";

const needsDante = needs("danted", "dante-server");

for (const family of [4, 6]) {
  udpContract(`socks5 to dante over IPv${family}`, needsDante, async (t, { origin }) => {
    const where = { on: origin, host: origin[`ip${family}`], port: freePort() };
    const { program, restart } = await restartable(() => startDante(t, where));
    return { lines: [`url = socks5://${program.address}`], restart };
  });
}

udpContract("socks5 to dante, via dante", needsDante, async (t, { gateway, origin, site }) => {
  const first = await startDante(t, { on: origin });
  // Only the first upstream can reach this address.
  const where = { on: origin, host: site.ip4, port: freePort() };
  const { program, restart } = await restartable(() => startDante(t, where));
  await gateway.must(["ip", "route", "add", "unreachable", site.ip4]);
  return {
    lines: [`url = socks5://${program.address}`, "via = first", "capabilities = exit", first.section("first")],
    flags: ["--policy", tempFile(t, "policy.rules", "default require exit\n")],
    restart,
  };
});

udpContract("socks5 to Turnout", {}, async (t, { origin }) => {
  const url = `socks5://nina:secret@[${origin.ip6}]:${freePort()}`;
  const start = () => startTurnout(t, ["--listen", url, "--allow-direct"], { on: origin, port: null });
  return { lines: [`url = ${url}`], restart: (await restartable(start)).restart };
});
