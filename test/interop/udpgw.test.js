// UDP over TCP upstreams, against tun2proxy's udpgw-server and a second Turnout.
import { restartable } from "../support/contract.js";
import {
  freePort,
  needs,
  needsTun2proxy,
  startMicrosocks,
  startTinyproxy,
  startTurnout,
  startUdpgwServer,
} from "../support/index.js";
import { udpContract } from "../support/udp-contract.js";

// Each flow has a socket of its own on the server.
const without = ["one socket has one outside port"];

for (const [startProxy, tool, host] of [
  [startMicrosocks, needs("microsocks"), "127.0.0.1"],
  [startTinyproxy, needs("tinyproxy", "tinyproxy-bin"), "::1"],
]) {
  udpContract(`udpgw-server on ${host}`, { ...needsTun2proxy, ...tool, without }, async (t, { origin }) => {
    const proxy = await startProxy(t, { on: origin });
    const where = { on: origin, host, port: freePort() };
    const { program, restart } = await restartable(() => startUdpgwServer(t, where));
    return { lines: [`url = ${proxy.protocol}://${proxy.address}`, `udpgw = ${program.address}`], restart };
  });
}

for (const framing of ["tun2proxy", "badvpn"]) {
  udpContract(`udpgw to Turnout, in ${framing}'s framing`, { without }, async (t, { origin }) => {
    const where = { on: origin, port: freePort() };
    const { restart } = await restartable(() => startTurnout(t, ["--listen", "udpgw://", "--allow-direct"], where));
    return {
      lines: [`url = http://${origin.ip4}:${where.port}`, "udpgw = 7300", `udpgw framing = ${framing}`],
      restart,
    };
  });
}
