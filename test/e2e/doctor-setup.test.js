import assert from "node:assert/strict";
import { test } from "node:test";
import { CLOSED_TO_THE_LAN, createDoctorLab, needsDoctor } from "../support/doctor.js";
import { AS_NOBODY, needsOpenClone } from "../support/index.js";
import { BOTH } from "../support/setup.js";

const options = { ...needsDoctor, ...needsOpenClone() };

for (const way of [[], ["--tun", "tun0", "--kill-switch", "--dns", "virtual"]]) {
  test(`--setup ${way.join(" ")}: sound, then behind a firewall, then after a crash`, options, async (t) => {
    const lab = await createDoctorLab(t);
    await lab.sh("sysctl net.ipv4.conf.all.rp_filter=1 net.ipv4.conf.all.src_valid_mark=1");
    const turnout = await lab.start(["--setup", ...BOTH, ...way]);
    assert.equal((await lab.finds([])).of("capture")[0].about.length, 12);

    await lab.nft(CLOSED_TO_THE_LAN);
    await lab.mends(["failure firewall"], /policy of chain/);
    await lab.sh("ip rule add pref 50 table main");
    await lab.mends(["failure routing"], /no ip rule|overruled/);
    if (way.length > 0) {
      await lab.sh("sysctl net.ipv4.ip_forward=0");
      await lab.mends(["failure forwarding"], /cannot get to tun0/);
    }
    await lab.assertPasses();
    await lab.assertPasses(lab.gateway);

    await turnout.kill();
    assert.deepEqual((await lab.doctor([], { wrapper: AS_NOBODY })).alarms, [
      "failure gateway",
      "unknown rules",
      "failure leftovers",
    ]);
    const args = ["--setup", ...BOTH, ...way, ...lab.flags, "--max-wait", 20];
    await lab.sh((await lab.finds(["failure leftovers"], args)).raised[0].commands.join("\n"));
    await lab.finds([], args);
  });
}
