// SOCKS4 and every version of HTTP over TCP, against servers that others wrote.
import { readFileSync } from "node:fs";
import { pinOf } from "../../dist/protocol/pin.js";
import { restartable, upstreamContract } from "../support/contract.js";
import {
  freePort,
  makeCertificate,
  needs,
  startDante,
  startHttpUpstream,
  startNghttpx,
  startSquid,
  tempFile,
} from "../support/index.js";

const LOGIN = { user: "nina", password: "secret" };
const NEEDS_DANTE = needs("danted", "dante-server");
const NEEDS_NGHTTPX = needs("nghttpx", "nghttp2-proxy");
/** squid and nghttpx pass on neither a half-close nor a reset in both directions. */
const BLUNT = ["half-close", "a reset stays a reset"];

function startOn(t, { origin }, start, options = {}) {
  const where = { on: origin, port: freePort(), ...options };
  return restartable(() => start(t, where));
}

/** The contract's keys for a server at `url`, which has `PASSWORD` in that place. */
async function keysFor(t, url, certificate, ...more) {
  const linesFor = (password, trust) => [`url = ${url.replace("PASSWORD", password)}`, ...trust, ...more];
  const trusting = ({ cert }) => ["tls name = proxy.test", `tls ca = ${cert}`];
  const trust = certificate ? trusting(certificate) : [];
  return {
    lines: linesFor(LOGIN.password, trust),
    wrongPassword: linesFor("wrong", trust),
    wrongCertificate: certificate && linesFor(LOGIN.password, trusting(await makeCertificate(t, "proxy.test"))),
  };
}

for (const scheme of ["socks4", "socks4a"]) {
  upstreamContract(`${scheme} to dante`, { ...NEEDS_DANTE, without: ["a reset stays a reset"] }, async (t, lab) => {
    const { program, restart } = await startOn(t, lab, startDante);
    return { lines: [`url = ${scheme}://nina@${program.address}`], restart };
  });
}

upstreamContract("http with Digest to squid", { ...needs("squid"), without: BLUNT }, async (t, lab) => {
  const { program, restart } = await startOn(t, lab, startSquid, { ...LOGIN, digest: true });
  return { ...(await keysFor(t, `http://nina:PASSWORD@${program.address}?auth=digest`)), restart };
});

upstreamContract("https to squid", { ...needs("squid"), without: BLUNT }, async (t, lab) => {
  const certificate = await makeCertificate(t, "proxy.test");
  const { program, restart } = await startOn(t, lab, startSquid, { ...LOGIN, certificate });
  return { ...(await keysFor(t, `https://nina:PASSWORD@${program.address}`, certificate)), restart };
});

for (const scheme of ["h2", "h2c", "https"]) {
  upstreamContract(`${scheme} to nghttpx`, { ...NEEDS_NGHTTPX, without: BLUNT }, async (t, lab) => {
    const certificate = scheme === "h2c" ? undefined : await makeCertificate(t, "proxy.test");
    const backend = await startHttpUpstream(t, { on: lab.origin, ...LOGIN });
    const { program, restart } = await startOn(t, lab, startNghttpx, { backend, certificate });
    return { ...(await keysFor(t, `${scheme}://nina:PASSWORD@${program.address}`, certificate)), restart };
  });
}

upstreamContract(
  "h2 with a pin to nghttpx, via h2c to another",
  { ...NEEDS_NGHTTPX, without: BLUNT },
  async (t, lab) => {
    const [certificate, other] = [await makeCertificate(t, "proxy.test"), await makeCertificate(t, "proxy.test")];
    const backend = await startHttpUpstream(t, { on: lab.origin });
    const first = await startNghttpx(t, { on: lab.origin, backend });
    // Only the first upstream can reach this address.
    const { program, restart } = await startOn(t, lab, startNghttpx, { backend, certificate, host: lab.site.ip4 });
    await lab.gateway.must(["ip", "route", "add", "unreachable", lab.site.ip4]);
    const linesFor = ({ cert }) => [
      ...[`url = h2://${program.address}`, `tls pin = ${pinOf(readFileSync(cert))}`, "via = first"],
      ...["capabilities = exit", "[first]", `url = h2c://${first.address}`],
    ];
    const flags = ["--policy", tempFile(t, "policy.rules", "default require exit\n")];
    return { lines: linesFor(certificate), wrongCertificate: linesFor(other), restart, flags };
  },
);
