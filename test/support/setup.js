// A lab whose gateway is to run with --setup.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { needsCaptureTools, startOutside } from "./capture.js";
import { projectPath } from "./files.js";
import { createLab } from "./lab.js";
import { needs } from "./needs.js";
import { runTurnout, startTurnout } from "./turnout.js";

export const needsSetup = { ...needsCaptureTools, ...needs("ping", "iputils-ping") };
export const BOTH = ["--lan", "lan0", "--this-host"];
export const FAMILIES = ["ip4", "ip6"];

/** All of a host's firewall and routing, less what the kernel changes by itself. */
export async function stateOf(host) {
  const commands = [
    ["nft", "--stateless", "list", "ruleset"],
    ...["-4", "-6"].flatMap((family) => [
      ["ip", family, "rule"],
      ["ip", family, "route", "show", "table", "all"],
    ]),
    ["grep", "-r", "", "/proc/sys/net/ipv4/conf"],
  ];
  const texts = await Promise.all(commands.map((command) => host.must(command)));
  // IPv6 furnishes a link some time after it comes up.
  return texts.join("").replace(/^(fe80::\/64 dev .*|.* table local .* pref medium)\n/gm, "");
}

/** The lab and the outside, with `start(flags, options)`, `command(...words)` and a `run` function for each side. */
export async function createSetupLab(owner) {
  const lab = await createLab(owner);
  const outside = await startOutside(owner, lab);
  const { gateway, client, site } = lab;
  return {
    ...lab,
    outside,
    onHost: (command, options) => gateway.run(command, options),
    onLan: (command, options) => client.run(command, options),
    start(flags = [], { upstream = outside.flags, ...options } = {}) {
      const all = ["--setup", "--dns-addr", site.ip4, "--state-dir", "none", ...upstream, ...flags];
      return startTurnout(owner, all, { on: gateway, port: null, ...options });
    },
    command: (...words) => runTurnout(words, { on: gateway }),
  };
}

export async function stop(turnout) {
  turnout.signal("SIGTERM");
  assert.equal(await turnout.exited, 0, String(turnout));
}

/** The first block of code below `heading` on a page of the docs. */
export function codeUnder(page, heading) {
  const [, below] = readFileSync(projectPath("docs", page), "utf8").split(`${heading}\n`);
  return /^```\w*\n(.*?)^```/ms.exec(below)[1];
}

/** The address from which the site saw `host` come: the gateway's or the client's if it went direct. */
export async function seenAs(owner, host, { port }, to) {
  const wire = await host.connect(owner, { host: to, port }, "\n");
  const [, address] = (await wire.readUntil("\n")).trim().split(" ");
  wire.close();
  return address;
}
