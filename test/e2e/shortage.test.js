// What first happens while descriptors are short must work once they are back.
import assert from "node:assert/strict";
import { lstatSync } from "node:fs";
import { test } from "node:test";
import packet from "dns-packet";
import {
  assertEchoes,
  assertUdpEchoes,
  createLab,
  eventually,
  freePort,
  local,
  needs,
  needsSandbox,
  openUdp,
  projectPath,
  socksAssociate,
  startEcho,
  startTurnout,
  startUdpEcho,
} from "../support/index.js";

const limit = ({ pid }, soft) => local.must(["prlimit", `--pid=${pid}`, `--nofile=${soft}:`]);

test("code that could not be loaded in a shortage is loaded after it", needs("prlimit", "util-linux"), async (t) => {
  const [site, udpSite] = [await startEcho(t), await startUdpEcho(t)];
  const dns = { host: "127.0.0.1", port: freePort() };
  const turnout = await startTurnout(t, [
    "--allow-direct",
    "--dns",
    "virtual",
    "--listen",
    `dns://127.0.0.1:${dns.port}`,
    "--max-wait",
    20,
  ]);
  const socks4 = [4, 1, site.port >> 8, site.port & 255, 127, 0, 0, 1, 0];
  const http = `CONNECT ${site.address} HTTP/1.1\r\nHost: ${site.address}\r\n\r\n`;
  const associate = [5, 1, 0, 5, 3, 0, 1, 0, 0, 0, 0, 0, 0];

  const before = turnout.sockets();
  const early = await Promise.all([socks4, http, associate].map(() => local.connect(t, turnout)));
  await eventually(() => turnout.sockets() >= before + early.length);
  await limit(turnout, 3);
  const asker = await openUdp(t);
  const query = packet.encode({ id: 1, type: "query", questions: [{ type: "A", name: "www.example.org" }] });
  asker.send(query, dns);
  await turnout.waitForLog("too many open files");
  for (const [index, request] of [socks4, http, associate].entries()) {
    await early[index].write(request);
    await early[index].readAll();
  }
  await limit(turnout, 1024);

  const bySocks4 = await local.connect(t, turnout, socks4);
  assert.equal((await bySocks4.read(8))[1], 90);
  await assertEchoes(bySocks4);
  const byHttp = await local.connect(t, turnout, http);
  assert.match(await byHttp.readUntil("\r\n\r\n"), /^HTTP\/1.1 200/);
  await assertEchoes(byHttp);
  await assertUdpEchoes(await socksAssociate(t, turnout), udpSite);
  assert.equal(packet.decode((await asker.insist(query, dns)).payload).answers.length, 1);
});

test("a neighbour is admitted though it is the first to come, and takes the last descriptor", {
  ...needsSandbox,
  ...needs("prlimit", "util-linux"),
}, async (t) => {
  const { client, gateway } = await createLab(t);
  const turnout = await startTurnout(t, ["--allow-direct"], { on: gateway });
  let lowestFree = 0;
  while (lstatSync(`/proc/${turnout.pid}/fd/${lowestFree}`, { throwIfNoEntry: false })) lowestFree++;
  await limit(turnout, lowestFree + 1);
  const wire = await client.connect(t, { host: gateway.ip4, port: turnout.port }, [5, 1, 0]);
  assert.deepEqual([...(await wire.read(2))], [5, 0]);
});

test(
  "a program that cannot be started for lack of descriptors leaves none open",
  needs("prlimit", "util-linux"),
  async () => {
    const script = `
    import { closeSync, openSync } from "node:fs";
    import { runTool } from ${JSON.stringify(projectPath("dist/system/tools.js"))};
    async function roomBeforeRunWith(spare) {
      const held = [];
      try { for (;;) held.push(openSync("/dev/null")); } catch {}
      const room = held.length;
      for (const descriptor of held.splice(0, spare)) closeSync(descriptor);
      await runTool(["true"]).catch(() => {});
      for (const descriptor of held) closeSync(descriptor);
      return room;
    }
    await runTool(["true"]);
    for (let spare = 0; spare < 16; spare++) console.log(await roomBeforeRunWith(spare));`;
    const rooms = await local.must(["prlimit", "--nofile=100", process.execPath, "--input-type=module", "-e", script]);
    assert.equal(new Set(rooms.trim().split("\n")).size, 1, rooms);
  },
);
