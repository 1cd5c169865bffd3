import { restartable } from "../support/contract.js";
import { makeCertificate } from "../support/index.js";
import { omnipLines, omnipListener, startOmnipExit } from "../support/omnip.js";
import { udpContract } from "../support/udp-contract.js";

// omnip carries no more than 1,500 bytes, and gives each flow a port of its own.
const without = ["a datagram larger than the path", "one socket has one outside port"];
udpContract("udp+quic", { without }, async (whole, { origin }) => {
  const identity = await makeCertificate(whole, "localhost");
  const peer = {
    async linesFor(t, servers) {
      const listeners = servers.map(({ address }) =>
        omnipListener("udp", identity, { on: origin, more: `&to=${address}` }),
      );
      peer.restart = (await restartable(() => startOmnipExit(t, listeners, [], origin))).restart;
      const section = (listener, i) => [
        `[to ${i}]`,
        ...omnipLines("udp", listener),
        `omnip to = ${servers[i].address}`,
      ];
      return listeners.flatMap(section).slice(1);
    },
  };
  return peer;
});
