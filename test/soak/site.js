// The destination. It runs in the clients' process, so both ends of a flow know what the other meant to send.
import packet from "dns-packet";
import { ip, listen, startProbeTarget, startUdpEcho } from "../support/index.js";
import { acceptStream } from "./tcp-flow.js";
import { answerDatagram } from "./udp-flow.js";
import { ADDRESSES } from "./ways-in.js";

/** Every name is the site's. */
function answerQuery(bytes) {
  const { id, questions } = packet.decode(bytes);
  const answers = questions
    .filter(({ type }) => type === "A")
    .map(({ name }) => ({ name, type: "A", ttl: 1, data: ADDRESSES.redirect }));
  return packet.encode({ id, type: "response", flags: packet.RECURSION_AVAILABLE, questions, answers });
}

export async function startSite(owner, { lab, transports, ...soak }) {
  const on = lab.origin;
  await ip(
    on,
    Object.values(ADDRESSES).map((address) => `address replace ${address} dev lo`),
  );
  await startProbeTarget(owner, { on, host: lab.site.ip4, port: 53 });
  for (const host of [lab.site.ip4, "127.0.0.1"])
    await startUdpEcho(owner, { on, host, port: 53, answer: answerQuery });
  for (const { port, udp } of transports) {
    await listen(owner, (socket) => acceptStream(soak, socket), { on, host: "::", port });
    for (const host of udp ? Object.values(ADDRESSES) : []) {
      await startUdpEcho(owner, { on, host, port, answer: (bytes, sender) => answerDatagram(soak, bytes, sender) });
    }
  }
}
