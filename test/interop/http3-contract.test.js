// HTTP/3 in each role against quic-go, and in both at once.
import { restartable, upstreamContract } from "../support/contract.js";
import { EXIT, h3Lines, startH3Exit, towards } from "../support/http3.js";
import { freePort, makeCertificate, needsQuicGo, startQuicGoClient, startQuicGoServer } from "../support/index.js";
import { needsQuic } from "../support/quic-transport.js";

const BOTH = { ...needsQuic, ...needsQuicGo };

async function proxyOf(t, start) {
  const [identity, other] = await Promise.all([makeCertificate(t, EXIT.name), makeCertificate(t, EXIT.name)]);
  const port = freePort();
  const { program, restart } = await restartable(() => start(port, identity));
  const proxy = { address: program.address, cert: identity.cert };
  return {
    proxy,
    restart,
    lines: h3Lines(proxy),
    wrongPassword: h3Lines(proxy, "nina:wrong"),
    wrongCertificate: h3Lines({ ...proxy, cert: other.cert }),
  };
}

const turnoutOn = (t, on) => proxyOf(t, (port, identity) => startH3Exit(t, { on, port, identity }));

upstreamContract("h3 to quic-go", BOTH, (t, { origin }) =>
  proxyOf(t, (port, identity) => startQuicGoServer(t, { on: origin, port, ...identity, login: EXIT.login })),
);

upstreamContract("h3 to a second Turnout", needsQuic, (t, { origin }) => turnoutOn(t, origin));

upstreamContract("quic-go to an h3 listener", BOTH, async (t, { gateway, origin }) => {
  const { proxy, restart } = await turnoutOn(t, origin);
  const client = await startQuicGoClient(t, { on: gateway, ...towards(proxy) });
  return { lines: [`url = socks5://${client.address}`], restart };
});
