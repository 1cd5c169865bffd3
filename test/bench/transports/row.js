// A row of the table of transports: bulk traffic through one kind of upstream, by Turnout and by a peer.
import { setTimeout as sleep } from "node:timers/promises";
import { makeCertificate } from "../../support/index.js";
import { onCore, redirectTo } from "../gateway.js";
import { interleave, prepare, toSample } from "../stage.js";

const GIB = 2 ** 30;
const ORIGIN_PORT = 8080;
const CONNECTIONS = 4;

/** Stands in the table for whichever program a row compares Turnout with. */
export const PEER = { name: "peer", title: "Peer" };

/**
 * `peer` is `{ title, needs, start(owner, stage, server) }`, where `needs` is as for a test. `cpuRatio` and `rateRatio`
 * are targets: how Turnout must at least compare.
 *
 * `startServer(owner, stage)` starts the far end and returns `{ url }` for `--upstream`, and anything that `peer.start`
 * wants. With `destination`, `{ host, port }`, it overrides where clients ask to go.
 *
 * `peer.start` runs on `stage.lab.gateway` and returns `{ pid, port, speaks }`. Clients speak "socks5" or "http" to that
 * port, or with "redirect" are redirected to it, or with "nothing" connect straight to the destination.
 *
 * `stage` has:
 *   lab, options
 *   certificate            `{ cert, key }` for proxy.test
 *   origin                 the load, as a destination that a server can connect to. It listens on all its addresses
 *   backend                the load, as a SOCKS4, SOCKS5 or HTTP proxy that plays the destination itself
 *   onLoadCore, onProxyCore   to put before a command. Servers belong on `lab.client` and the load's core
 *   start(owner, contender)   runs a contender, as in contenders.js
 */
export function transportRow({ startServer, peer, cpuRatio, rateRatio, ...row }) {
  async function run(owner, entrants, options) {
    const { lab, load, start, upstreams } = await prepare(owner, row, options);
    await load.call("listenAsOrigin", ORIGIN_PORT);
    const stage = {
      ...{ lab, options, start, certificate: await makeCertificate(owner, "proxy.test") },
      ...{ origin: { host: lab.client.ip4, port: ORIGIN_PORT }, backend: upstreams[0] },
      ...{ onLoadCore: onCore(options.cores.load), onProxyCore: onCore(options.cores.proxy) },
    };
    const server = await startServer(owner, stage);
    const proxies = new Map();

    async function transfer({ pid, port, speaks }, upload, seconds) {
      if (speaks === "redirect") await redirectTo(lab.gateway, { port });
      else await lab.gateway.must(["nft", "delete table ip bench"]).catch(() => {});
      const way = { speaks, proxy: { host: lab.gateway.ip4, port }, destination: server.destination ?? stage.origin };
      await load.call("start", "bulk", {
        connections: CONNECTIONS,
        upload,
        way: speaks === "redirect" ? undefined : way,
      });
      await sleep(200 * options.seconds);
      const measured = await load.call("measure", seconds, { pid, cores: options.cores });
      await load.call("abandon");
      return toSample(measured, GIB);
    }
    async function trial(entrant, seconds = options.seconds) {
      const down = await transfer(proxies.get(entrant), false, seconds);
      return { ...down, down, up: await transfer(proxies.get(entrant), true, seconds) };
    }

    for (const entrant of entrants) {
      const { contender } = entrant;
      await entrant.attempt(async () => {
        const turnout = async () => ({ ...(await start(owner, contender, { url: server.url })), speaks: "socks5" });
        proxies.set(entrant, await (contender === PEER ? peer.start(owner, stage, server) : turnout()));
        await trial(entrant, 2 * options.seconds);
      });
    }
    await interleave(options.rounds, entrants, trial);
  }

  const target = (ratio) => ratio && { peer: PEER.name, ratio };
  const measures = ["down", "up"].flatMap((way) => [
    { label: `GiB a second ${way}`, of: (all) => all[way].rate, more: true, paced: true, target: target(rateRatio) },
    { label: `CPU ms per GiB ${way}`, of: (all) => all[way].cpu * 1000, target: target(cpuRatio) },
  ]);
  const field = (contenders) => [...contenders.filter(({ name }) => name === "turnout"), PEER];
  return { ...row, title: `${row.title}, against ${peer.title}`, skip: peer.needs?.skip, field, measures, run };
}
