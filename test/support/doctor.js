// A lab to break, for `turnout doctor` to find fault with.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { projectPath } from "./files.js";
import { firewalls } from "./firewall.js";
import { assertEchoes, echo } from "./gateway.js";
import { createLab } from "./lab.js";
import { needs } from "./needs.js";
import { wrapDatagram } from "./socks-udp.js";
import { runTurnout, startTurnout } from "./turnout.js";
import { startSocksUpstream } from "./upstreams.js";
import { eventually } from "./wait.js";

export const needsDoctor = { ...firewalls.nft.needs, ...firewalls.iptables.needs, ...needs("sysctl", "procps") };
export const REDIRECT = ["--port", 2080, "--mark", 255];
export const TPROXY = ["--listen", "tproxy://:2081"];

export const CLOSED_TO_THE_LAN = `table inet filter {
  chain input {
    type filter hook input priority 0; policy drop
    ct state vmap { established : accept, invalid : drop }
    meta l4proto ipv6-icmp accept
  }
  chain forward {
    type filter hook forward priority 0; policy drop
    ct state established,related accept
  }
}`;

/** For a mock upstream: every destination, by TCP or by UDP, sends back what it gets. */
export const ECHOES = {
  serve: echo,
  udp: { serve: (datagram, reply) => reply(wrapDatagram(datagram, datagram.payload)) },
};

/** What `turnout doctor --json` prints. `alarms` are the findings that change the exit status, as "level check". */
export async function examine(args = [], options = {}) {
  const program = await runTurnout(["doctor", "--json", ...args], options);
  assert.match(program.stdout, /^\{/, String(program));
  const report = JSON.parse(program.stdout);
  assert.equal(program.status, report.status);
  const raised = report.findings.filter(({ level }) => level !== "ok" && level !== "note");
  const alarms = [...new Set(raised.map(({ level, check }) => `${level} ${check}`))];
  const of = (check) => report.findings.filter((finding) => finding.check === check);
  return { ...report, raised, alarms, of, text: JSON.stringify(report.findings, null, 1) };
}

export const deployed = (file) => readFileSync(projectPath("deploy", file), "utf8");

/** Nothing listens on the site's ports, so what is echoed has been through the upstream. */
export async function createDoctorLab(owner) {
  const lab = await createLab(owner);
  const { gateway, client, origin, site } = lab;
  const upstream = await startSocksUpstream(owner, { on: origin, ...ECHOES });
  const flags = ["--socks5", upstream.address, "--test-dns", "127.0.0.1:53", "--probe", 0, "--state-dir", "none"];
  const doctor = (args, options) => examine(args, { on: gateway, ...options });
  const sh = (script, input) => {
    const turnout = `turnout() { "${process.execPath}" "${projectPath("bin/turnout.js")}" "$@"; }`;
    return gateway.must(["sh", "-ec", `${turnout}\n${script}`], { input });
  };
  const self = {
    ...lab,
    upstream,
    flags,
    doctor,
    sh,
    nft: (rules) => sh("nft -f -", rules),
    start: (args, options) =>
      startTurnout(owner, [...flags, "--max-wait", 20, ...args], { on: gateway, port: null, ...options }),

    /** Expects exactly `alarms`, and gives the report. */
    async finds(alarms, args) {
      const report = await doctor(args);
      assert.deepEqual(report.alarms, alarms, report.text);
      return report;
    },

    /** The same, and then the commands are run as they were printed, after which nothing is wrong. */
    async mends(alarms, pattern) {
      const report = await self.finds(alarms);
      assert.match(report.raised[0].message, pattern);
      await sh(report.raised.flatMap(({ commands }) => commands).join("\n"));
      assert.equal((await self.finds([])).status, 0);
      return report;
    },

    async assertPasses(from = client, families = ["ip4", "ip6"]) {
      for (const family of families)
        await assertEchoes(await from.connect(owner, { host: site[family], port: 443 }, ""));
    },

    async assertUdpPasses(port = 443) {
      const socket = await client.openDatagrams({ type: "udp4", port: 0 });
      let isEchoed = false;
      socket.on("message", () => (isEchoed = true)).on("error", () => {});
      await eventually(() => {
        socket.send("ping", port, site.ip4);
        return isEchoed;
      }, "an echo by UDP").finally(() => socket.close());
    },
  };
  return self;
}
