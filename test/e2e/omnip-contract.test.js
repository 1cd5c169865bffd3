// Turnout at both ends. omnip-wire.test.js holds each end to the bytes of the real program.
import { restartable, upstreamContract } from "../support/contract.js";
import { formatAddress, freePort, makeCertificate } from "../support/index.js";
import { omnipLines, omnipListener, startOmnipExit } from "../support/omnip.js";

const REACH = ["--allow-dest", "203.0.113.0/24"];
/** These take long, and are about the connection and its streams, which the three have in common. */
const COMMON = ["large transfers both ways", "stalled reader", "wrong password", "wrong certificate", "reload"];

for (const scheme of ["socks5", "socks4", "http"]) {
  upstreamContract(`${scheme}+quic`, { without: scheme === "socks5" ? [] : COMMON }, async (t, { origin }) => {
    const listener = omnipListener(scheme, await makeCertificate(t, "localhost"), { on: origin });
    const { restart } = await restartable(() => startOmnipExit(t, [listener], REACH, origin));
    return {
      lines: omnipLines(scheme, listener),
      wrongPassword: omnipLines(scheme, listener, "wrong"),
      wrongCertificate: omnipLines(scheme, { ...listener, ...(await makeCertificate(t, "localhost")) }),
      flags: ["--max-wait", 20],
      restart,
    };
  });
}

// Its one destination is a SOCKS5 server, through which the contract reaches its sites.
upstreamContract("tcp+quic", {}, async (t, { origin }) => {
  const socks = formatAddress("127.0.0.1", freePort());
  const listener = omnipListener("tcp", await makeCertificate(t, "localhost"), { on: origin, more: `&to=${socks}` });
  await startOmnipExit(t, [{ url: `socks5://${socks}` }], [], origin);
  const { restart } = await restartable(() => startOmnipExit(t, [listener], [], origin));
  const tunnel = ["[tunnel]", ...omnipLines("tcp", listener), "omnip to = socks.test:1080"];
  return { lines: ["url = socks5://socks.test:1080", "via = tunnel", ...tunnel], flags: ["--max-wait", 20], restart };
});
