// The row on threads. A load that fed a busy gateway would take as many cores as the gateway, and leave none to show
// anything on. So each byte passes through the gateway many times, and the client host bounces it back in the kernel.
import { setTimeout as sleep } from "node:timers/promises";
import { freePort, withOwner } from "../support/index.js";
import { prepare } from "./stage.js";

const PASSES = 16;
const ORIGIN_PORT = 7;
const GIB = 2 ** 30;

/** What reaches the client host on one of `ports` returns to the same port of the gateway, as from a client. */
function bounce({ client, gateway }, ports) {
  const rules = `
    table ip bounce {
      chain back { type nat hook prerouting priority -100; tcp dport { ${ports} } dnat to ${gateway.ip4}; }
      chain mask { type nat hook postrouting priority 100; ct status dnat masquerade; }
    }
  `;
  return client.must(["sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_forward && nft -f -"], { input: rules });
}

async function run(owner, [entrant], options) {
  const { lab, load, start } = await prepare(owner, THREADS[0], options);
  const ports = Array.from({ length: PASSES }, () => freePort());
  const { ip4: gateway } = lab.gateway;
  await lab.gateway.must(["nft", "flush", "ruleset"]);
  await bounce(lab, ports);
  await load.call("listenAsOrigin", ORIGIN_PORT);
  const listeners = ports.flatMap((port, pass) => {
    return ["--listen", `tcp://${gateway}:${port}?to=${lab.client.ip4}:${ports[pass + 1] ?? ORIGIN_PORT}`];
  });

  const measure = (threads) =>
    withOwner(async (round) => {
      const flags = [...listeners, "--threads", threads];
      const { pid } = await start(round, entrant.contender, { flags, url: "direct://", hasBothCores: true });
      const way = { speaks: "nothing", destination: { host: gateway, port: ports[0] } };
      await load.call("start", "bulk", { connections: 2, upload: false, way });
      await sleep(1000 * options.seconds);
      const { done, seconds, proxyCpu } = await load.call("measure", options.seconds, { pid, cores: options.cores });
      await load.call("stop");
      return { rate: (PASSES * done) / GIB / seconds, cores: proxyCpu / seconds };
    });
  for (let round = 0; round < options.rounds; round++) {
    await entrant.record(async () => ({ one: await measure(1), two: await measure(2) }));
  }
}

export const THREADS = [
  {
    name: "scaling",
    title: "Bulk on two cores",
    field: (contenders) => contenders.filter(({ name }) => name === "turnout"),
    run,
    measures: [
      { label: "GiB a second, 1 thread", of: ({ one }) => one.rate },
      { label: "GiB a second, 2 threads", of: ({ two }) => two.rate },
      { label: "times as much", of: ({ one, two }) => two.rate / one.rate },
      { label: "cores that 2 threads used", of: ({ two }) => two.cores },
    ],
  },
];
