// SOCKS5 and plain HTTP upstreams, alone and chained, against servers that others wrote.
import { restartable, upstreamContract } from "../support/contract.js";
import { freePort, needs, startDante, startMicrosocks, startSquid, tempFile } from "../support/index.js";

const LOGIN = { user: "nina", password: "s3cret/#@" };

async function startOn(t, { origin }, start, login = {}) {
  const where = { on: origin, port: freePort(), ...login };
  return restartable(() => start(t, where));
}

upstreamContract(
  "socks5 to dante",
  { ...needs("danted", "dante-server"), without: ["a reset stays a reset"] },
  async (t, lab) => {
    const { program, restart } = await startOn(t, lab, startDante);
    return { lines: [`url = socks5://${program.address}`], restart };
  },
);

// Neither of the next two servers passes on a half-close or a reset.
const BLUNT = ["half-close", "a reset stays a reset"];

upstreamContract("http to squid", { ...needs("squid"), without: BLUNT }, async (t, lab) => {
  const { program, restart } = await startOn(t, lab, startSquid, { user: "nina", password: "secret" });
  const linesFor = (password) => [`url = http://nina:${password}@${program.address}`];
  return { lines: linesFor("secret"), wrongPassword: linesFor("wrong"), restart };
});

upstreamContract(
  "socks5 to microsocks, via dante",
  { ...needs("microsocks"), ...needs("danted", "dante-server"), without: BLUNT },
  async (t, lab) => {
    const first = await startDante(t, { on: lab.origin });
    // Only the first upstream can reach this address.
    const { program, restart } = await startOn(t, lab, startMicrosocks, { ...LOGIN, host: lab.site.ip4 });
    await lab.gateway.must(["ip", "route", "add", "unreachable", lab.site.ip4]);
    const linesFor = (password) => [
      ...[`url = socks5://nina:${password}@${program.address}`, "via = first", "capabilities = exit"],
      first.section("first"),
    ];
    const flags = ["--policy", tempFile(t, "policy.rules", "default require exit\n")];
    return { lines: linesFor(LOGIN.password), wrongPassword: linesFor("wrong"), restart, flags };
  },
);
