import { restartable, upstreamContract } from "./contract.js";
import { freePort, makeCertificate, sysctl } from "./index.js";
import { needsRunnel, startRunnel } from "./runnel.js";

const SEND_BUFFER = 24 << 20;

/** What every mode but native-http lacks. */
export const ONE_CLOSE = ["the client's half-close is not passed on", "a reset arrives as an end"];

/** A peer for either contract. */
export async function runnelPeer(t, { origin }, mode) {
  // This server does not flush: if its socket is full at the last write, those bytes wait for the next, or the end.
  if (mode === "native-http") await sysctl(origin, "ipv4/tcp_wmem", `4096 ${SEND_BUFFER} ${SEND_BUFFER}`);
  const where = { on: origin, port: freePort(), certificate: await makeCertificate(t, "runnel.test") };
  const { program, restart } = await restartable(() => startRunnel(t, mode, where));
  return {
    lines: program.lines(),
    wrongPassword: program.lines("wrong"),
    wrongCertificate: mode.startsWith("native-") && program.lines(undefined, "other.test"),
    flags: ["--max-wait", 20],
    restart,
    // One flow fills a daze-czar connection, so the pool keeps a second for the next.
    spareConnections: mode === "daze-czar" ? 1 : 0,
    // 32 s into a shared connection the server sends a keep-alive, which can wreck a transfer.
    oldAfterMs: ["native-mux", "daze-czar"].includes(mode) ? 6000 : undefined,
  };
}

export function runnelContract(mode, limits) {
  upstreamContract(`${mode} to runnel`, { ...needsRunnel, limits }, (t, lab) => runnelPeer(t, lab, mode));
}
