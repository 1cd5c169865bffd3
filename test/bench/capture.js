// The rows on TUN, TPROXY and UDP, beside tun2proxy.
import { setTimeout as sleep } from "node:timers/promises";
import { TUN2PROXY } from "../support/build-peers.js";
import { eventually, formatAddress, freePort, ip, needsTun2proxy, withOwner } from "../support/index.js";
import { startProxy } from "./gateway.js";
import { interleave, prepare, toSample } from "./stage.js";
import { residentBytes } from "./usage.js";

const [MIB, GIB] = [2 ** 20, 2 ** 30];
const PEER = { name: "tun2proxy", title: "tun2proxy" };
const MOST_FLOWS = 100_000;

/** Starts a contender behind a TUN of its own, or with `tproxy` behind that. `capture()` gives it the LAN's traffic. */
async function startCapturing(owner, { gateway, start, upstreams: [upstream] }, contender, row, options) {
  const [device, port] = [`tun${freePort()}`, freePort()];
  const byTproxy = row.tproxy && contender !== PEER;
  let proxy;
  if (contender === PEER) {
    const server = `socks5://${formatAddress(upstream.host, upstream.port)}`;
    const flags = ["--tun", device, "--proxy", server, "--dns-addr", upstream.host, "--max-sessions", MOST_FLOWS];
    const command = () => [TUN2PROXY, ...flags, "--verbosity", "off"];
    proxy = await startProxy(owner, gateway, { ...PEER, command, listens: false }, { row, options });
  } else {
    const way = byTproxy ? ["--listen", `tproxy://:${port}`] : ["--tun", device];
    proxy = await start(owner, contender, { flags: [...way, "--max-connections", MOST_FLOWS] });
  }
  if (!byTproxy) await eventually(() => ip(gateway, [`link set ${device} up`]));
  const rule = `iifname lan0 fib daddr type != local meta l4proto { tcp, udp } ${byTproxy ? `tproxy to :${port}` : ""}`;
  async function capture() {
    const chain = `chain in { type filter hook prerouting priority mangle; ${rule} meta mark set 1; }`;
    await gateway.must(["nft", `flush ruleset; table ip bench { ${chain}; }`]);
    const route = byTproxy ? "local default dev lo" : `default dev ${device}`;
    await ip(gateway, [`route replace ${route} table 100`]);
  }
  return { ...proxy, capture };
}

async function prepareCapture(owner, row, options) {
  const stage = await prepare(owner, row, options);
  await ip(stage.gateway, ["rule add fwmark 1 table 100"]);
  return stage;
}

function rateRow({ workload: [workload, settings], unit = 1, ...row }) {
  async function run(owner, entrants, options) {
    const stage = await prepareCapture(owner, row, options);
    const { load } = stage;
    // A fresh process for each round: the flows that tun2proxy still holds from the last would slow it down.
    const trial = ({ contender }) =>
      withOwner(async (round) => {
        const { pid, capture } = await startCapturing(round, stage, contender, row, options);
        await capture();
        await load.call("start", workload, settings);
        await sleep(1000 * options.seconds);
        const measured = await load.call("measure", options.seconds, { pid, cores: options.cores });
        await load.call("abandon");
        return toSample(measured, unit);
      });
    await interleave(options.rounds, entrants, trial);
  }
  const field = (contenders) => [...contenders.filter(({ name }) => name === "turnout"), PEER];
  return { ...row, skip: needsTun2proxy.skip, field, run };
}

const rate = (label, ratio) => ({
  ...{ label, of: (sample) => sample.rate, more: true, paced: true },
  target: { peer: PEER.name, ratio },
});

const tcpRow = (name, title, upload) =>
  rateRow({
    ...{ name, title, workload: ["bulk", { connections: 4, upload, asked: !upload }], unit: GIB },
    measures: [rate("GiB a second", 2), { label: "CPU ms per GiB", of: ({ cpu }) => cpu * 1000 }],
  });

const udpRow = (name, title, size, tproxy) =>
  rateRow({
    ...{ name, title, tproxy, workload: ["datagrams", { flows: 16, inFlight: 8, size }] },
    measures: [rate("echoes a second", 1), { label: "CPU µs each", of: ({ cpu }) => cpu * 1e6 }],
  });

const flowsRow = {
  name: "udp-flows",
  title: "Idle UDP flows",
  tproxy: true,
  field: (contenders) => contenders.filter(({ name }) => name === "turnout"),
  measures: [{ label: "MiB above rest", of: ({ bytes }) => bytes / MIB, target: { most: 100 } }],
  async run(owner, entrants, options) {
    const stage = await prepareCapture(owner, flowsRow, options);
    const flows = Math.min(2 * options.idle, 10_000);
    await interleave(1, entrants, async ({ contender }) => {
      const { pid, capture } = await startCapturing(owner, stage, contender, flowsRow, options);
      const settled = () => sleep(1000 * options.seconds).then(() => residentBytes(pid));
      await capture();
      const before = await settled();
      await stage.load.call("start", "idleDatagrams", { flows, atOnce: 32 }, flows);
      return { bytes: (await settled()) - before };
    });
  },
};

export const CAPTURE = [
  tcpRow("tun-download", "TUN, bulk download", false),
  tcpRow("tun-upload", "TUN, bulk upload", true),
  udpRow("tun-udp", "TUN, 1,200-byte datagrams", 1200),
  udpRow("tun-udp-small", "TUN, 64-byte datagrams", 64),
  udpRow("tproxy-udp", "TPROXY, 1,200-byte datagrams", 1200, true),
  flowsRow,
];
