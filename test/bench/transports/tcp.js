// The transports over TCP. nghttpx is the server for those with TLS, and a second nghttpx the peer.
import { formatAddress, needs, startNghttpx } from "../../support/index.js";
import { CONTENDERS } from "../contenders.js";
import { transportRow } from "./row.js";

/** As wide as Turnout's, on both of nghttpx's sides. */
const WINDOWS = ["frontend", "backend"].flatMap((side) => [
  `--${side}-http2-window-size=4M`,
  `--${side}-http2-connection-window-size=1024M`,
]);

const plainRow = (name, title, type) =>
  transportRow({
    name,
    title,
    startServer: (_, { backend }) => ({ url: `${name}://${formatAddress(backend.host, backend.port)}` }),
    peer: {
      title: "redsocks",
      needs: needs("redsocks"),
      async start(owner, stage) {
        const redsocks = CONTENDERS.find((contender) => contender.name === "redsocks");
        return { ...(await stage.start(owner, redsocks, { type })), speaks: "redirect" };
      },
    },
  });

const tlsRow = (name, title, alpn, cpuRatio) =>
  transportRow({
    name,
    title,
    cpuRatio,
    async startServer(owner, { lab, backend, certificate, onLoadCore }) {
      const flags = [...WINDOWS, `--npn-list=${alpn}`];
      const server = await startNghttpx(owner, { on: lab.client, wrapper: onLoadCore, backend, certificate, flags });
      return { url: `${name}://${server.address}?name=proxy.test&ca=${certificate.cert}`, server };
    },
    peer: {
      title: "nghttpx",
      needs: needs("nghttpx", "nghttp2-proxy"),
      async start(owner, { lab: { gateway }, onProxyCore }, { server }) {
        const backend = { host: server.host, port: `${server.port};;tls;proto=${alpn}` };
        const flags = [...WINDOWS, "--insecure"];
        const { port } = await startNghttpx(owner, { on: gateway, wrapper: onProxyCore, backend, flags });
        const [, pid] = /pid=(\d+)/.exec(await gateway.must(["ss", "-Hltnp", `sport = :${port}`]));
        return { pid: Number(pid), port, speaks: "http" };
      },
    },
  });

export const OVER_TCP = [
  plainRow("socks4", "SOCKS4", "socks4"),
  plainRow("http", "HTTP CONNECT", "http-connect"),
  tlsRow("https", "HTTP/1.1 over TLS", "http/1.1"),
  tlsRow("h2", "HTTP/2 over TLS", "h2", 0.67),
];
