// CONNECT-UDP to quic-go, and to a second Turnout.
import { readFileSync } from "node:fs";
import tls from "node:tls";
import { linesFor, startUdpExit } from "../support/connect-udp.js";
import { restartable } from "../support/contract.js";
import { EXIT } from "../support/http3.js";
import { freePort, listen, makeCertificate, needsQuicGo, startQuicGoServer } from "../support/index.js";
import { needsQuic } from "../support/quic-transport.js";
import { udpContract } from "../support/udp-contract.js";

/** Each request gets a socket of its own at the server. */
const without = ["one socket has one outside port"];

const peer = (scheme, start) => async (t, lab) => {
  const [identity, port] = [await makeCertificate(t, EXIT.name), freePort()];
  const { program, restart } = await restartable(() => start(t, lab.origin, port, identity));
  return { lines: linesFor(scheme, { address: program.address, ...identity }), restart };
};

udpContract(
  "h3 to quic-go over IPv6",
  { ...needsQuic, ...needsQuicGo, without },
  peer("h3", (t, on, port, identity) =>
    startQuicGoServer(t, { on, host: on.ip6, port, ...identity, login: EXIT.login }),
  ),
);

for (const scheme of ["h3", "https"]) {
  udpContract(
    `${scheme} to a second Turnout`,
    { ...needsQuic, without },
    peer(scheme, (t, on, port, identity) => startUdpExit(t, { on, port, identity })),
  );
}

udpContract("https in HTTP/1.1 to a second Turnout", { ...needsQuic, without }, async (t, { origin: on }) => {
  const [identity, port] = [await makeCertificate(t, EXIT.name), freePort()];
  const { restart } = await restartable(() => startUdpExit(t, { on, port, identity }));
  // A front that keeps either end from choosing HTTP/2.
  const pem = { cert: readFileSync(identity.cert), key: readFileSync(identity.key) };
  const front = tls.createServer(pem, async (near) => {
    near.on("error", () => {});
    const socket = await on.openSocket({ host: on.ip4, port }).catch(() => undefined);
    if (!socket) return near.destroy();
    const far = tls.connect({ socket, servername: EXIT.name, ca: pem.cert });
    near.on("close", () => far.destroy()).pipe(far);
    far.on("error", () => near.destroy()).pipe(near);
  });
  const { address } = await listen(t, (socket) => front.emit("connection", socket), { on });
  return { lines: linesFor("https", { address, ...identity }), restart };
});
