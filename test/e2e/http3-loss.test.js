import assert from "node:assert/strict";
import { test } from "node:test";
import { h3Lines, startEntry, startH3Exit } from "../support/http3.js";
import { createLab, ip, listen, needs, needsSandbox, noise, socksConnect } from "../support/index.js";
import { needsQuic } from "../support/quic-transport.js";

const FLOWS = 1000;
const AT_ONCE = 100;
const LOSS = `table netdev loss { chain in {
  type filter hook ingress device DEVICE priority 0; meta l4proto udp numgen random mod 100 < 5 counter drop; }; }`;

test("1,000 flows through two gateways all end properly at 5% loss", {
  ...needsQuic,
  ...needsSandbox,
  ...needs("nft", "nftables"),
}, async (t) => {
  const lab = await createLab(t);
  const ends = [
    [lab.gateway, "wan0"],
    [lab.origin, "eth0"],
  ];
  for (const [host, device] of ends) {
    // Else a whole batch of packets would cross the link as one, and be dropped as one.
    await ip(host, [`link set ${device} gso_max_segs 1`]);
    await host.must(["nft", "-f", "-"], { input: LOSS.replace("DEVICE", device) });
  }
  const exit = await startH3Exit(t, { on: lab.origin });
  const entry = await startEntry(t, h3Lines(exit), [], { on: lab.gateway });
  // It ends only after the client has, so a flow needs both of its ends to arrive.
  const site = await listen(t, (socket) => socket.pipe(socket), { on: lab.origin, host: lab.site.ip4 });
  const bytes = noise(20_000);

  let started = 0;
  let whole = 0;
  async function work() {
    while (started < FLOWS) {
      const sent = bytes.subarray(0, started % 4 === 0 ? 0 : (started * 7919) % bytes.length);
      started++;
      const flow = await socksConnect(t, entry, site, { from: lab.gateway });
      flow.end(sent);
      if ((await flow.readAll()).equals(sent) && flow.ending === "end") whole++;
    }
  }
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  assert.equal(whole, FLOWS);
  for (const [host] of ends) assert.match(await host.must(["nft", "list", "ruleset"]), /counter packets [1-9]\d+/);
});
