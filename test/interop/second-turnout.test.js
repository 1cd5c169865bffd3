// Each kind of upstream against Turnout's own listener for it, with no clause left out.
import { readFileSync } from "node:fs";
import { pinOf } from "../../dist/protocol/pin.js";
import { restartable, upstreamContract } from "../support/contract.js";
import { freePort, makeCertificate, startTurnout, tempDir } from "../support/index.js";

const WRONG_PIN = `sha256//${"A".repeat(43)}=`;

function startSecond(t, { origin, site }, flags, port = null) {
  // The site is an address of the second Turnout's own host.
  const all = ["--allow-direct", "--allow-dest", site.ip4, ...flags];
  return restartable(() => startTurnout(t, all, { on: origin, port }));
}

upstreamContract("socks4a to Turnout", {}, async (t, lab) => {
  const port = freePort();
  const { restart } = await startSecond(t, lab, [], port);
  return { lines: [`url = socks4a://${lab.origin.ip4}:${port}`], restart };
});

for (const scheme of ["socks5", "http"]) {
  upstreamContract(`${scheme} to Turnout`, {}, async (t, lab) => {
    const address = `${lab.origin.ip4}:${freePort()}`;
    const url = (password) => `${scheme}://nina:${password}@${address}`;
    const { restart } = await startSecond(t, lab, ["--listen", url("right")]);
    return { lines: [`url = ${url("right")}`], wrongPassword: [`url = ${url("wrong")}`], restart };
  });
}

for (const [scheme, hasDecoy] of [
  ["https", false],
  ["h2", true],
]) {
  upstreamContract(`${scheme} to Turnout${hasDecoy ? " behind a decoy" : ""}`, {}, async (t, lab) => {
    const { cert, key } = await makeCertificate(t, "exit.test");
    const address = `${lab.origin.ip4}:${freePort()}`;
    const flags = ["--listen", `https://nina:right@${address}?cert=${cert}&key=${key}`];
    const { restart } = await startSecond(t, lab, hasDecoy ? [...flags, "--decoy", tempDir(t)] : flags);
    const lines = (password, pin = pinOf(readFileSync(cert))) => [
      `url = ${scheme}://nina:${password}@${address}?pin=${pin}`,
    ];
    return {
      lines: lines("right"),
      wrongPassword: lines("wrong"),
      wrongCertificate: lines("right", WRONG_PIN),
      restart,
    };
  });
}
