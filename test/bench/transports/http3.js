// HTTP/3. The quic-go program of the tests is the server, and as a client the peer.
import { needsQuicGo, startQuicGoClient, startQuicGoServer } from "../../support/index.js";
import { needsQuic } from "../../support/quic-transport.js";
import { transportRow } from "./row.js";

export const OVER_QUIC = transportRow({
  name: "h3",
  title: "HTTP/3",
  cpuRatio: 0.67,
  async startServer(owner, { lab, certificate, onLoadCore }) {
    const { address } = await startQuicGoServer(owner, { on: lab.client, wrapper: onLoadCore, ...certificate });
    return { url: `h3://${address}?name=proxy.test&ca=${certificate.cert}`, address };
  },
  peer: {
    title: "quic-go",
    needs: { ...needsQuic, ...needsQuicGo },
    async start(owner, { lab, certificate, onProxyCore }, { address }) {
      const flags = { server: address, name: "proxy.test", ca: certificate.cert };
      const { pid, port } = await startQuicGoClient(owner, { on: lab.gateway, wrapper: onProxyCore, ...flags });
      return { pid, port, speaks: "socks5" };
    },
  },
});
