// What every way out for UDP must do, whoever wrote the server.
import assert from "node:assert/strict";
import { test } from "node:test";
import { tempFile } from "./files.js";
import { watchDescriptors } from "./gateway.js";
import { freePort } from "./host.js";
import { createLab } from "./lab.js";
import { needsSandbox } from "./needs.js";
import { startTurnout } from "./turnout.js";
import { assertUdpEchoes, openUdp, startUdpEcho } from "./udp.js";
import { eventually } from "./wait.js";

const CLAUSES = {
  async IPv4({ front, echo, client }) {
    const [at] = (await front([await echo()])).ports;
    await assertUdpEchoes(await client(), at, [1, 512, 1200, 1350]);
  },

  async IPv6({ front, echo, client, site }) {
    const [at] = (await front([await echo({ host: site.ip6 })])).ports;
    await assertUdpEchoes(await client(), at, [1, 512, 1200, 1350]);
  },

  async "an empty datagram"({ front, echo, client }) {
    const [at] = (await front([await echo()])).ports;
    await assertUdpEchoes(await client(), at, [1, 0, 1]);
  },

  async "a datagram larger than the path"({ front, echo, client }) {
    const [at] = (await front([await echo()])).ports;
    await assertUdpEchoes(await client(), at, [1, 4000, 1]);
  },

  async "many answers to one datagram"({ front, echo, client }) {
    const server = await echo({
      answer: (_, { port, address }) => {
        for (const word of ["one", "two"]) server.socket.send(word, port, address);
        return "three";
      },
    });
    const [at] = (await front([server])).ports;
    const socket = await client();
    socket.send("go", at);
    const words = [await socket.next(), await socket.next(), await socket.next()].map(({ text }) => text);
    assert.deepEqual(words.sort(), ["one", "three", "two"]);
  },

  async "flows stay apart"({ front, echo, client }) {
    const servers = await Promise.all(["a", "b"].map((name) => echo({ answer: (text) => `${name} ${text}` })));
    const { ports } = await front(servers);
    const sockets = await Promise.all([1, 2, 3, 4].map(() => client()));
    const talk = async (socket, index) => {
      for (const [turn, name] of [..."abab"].entries()) {
        assert.equal((await socket.ask(`${index}.${turn}`, ports[turn % 2])).text, `${name} ${index}.${turn}`);
      }
    };
    await Promise.all(sockets.map(talk));
  },

  async "a flow keeps its outside port"({ front, echo, client }) {
    const server = await echo();
    const [at] = (await front([server])).ports;
    await assertUdpEchoes(await client(), at);
    assert.equal(new Set(server.senders).size, 1);
  },

  async "one socket has one outside port"({ front, echo, client }) {
    const servers = [await echo(), await echo()];
    const socket = await client();
    for (const at of (await front(servers)).ports) await assertUdpEchoes(socket, at);
    assert.equal(new Set(servers.flatMap(({ senders }) => senders)).size, 1);
  },

  async reload({ front, echo, client }) {
    const server = await echo();
    const turnout = await front([server]);
    const socket = await client();
    await assertUdpEchoes(socket, turnout.ports[0]);
    turnout.signal("SIGHUP");
    await turnout.waitForLog("reloaded");
    await assertUdpEchoes(socket, turnout.ports[0]);
  },

  async "idle flows are released"({ front, echo, client }) {
    const turnout = await front([await echo()], ["--udp-timeout", 1, "--access-log", "-"]);
    const ended = (count) => eventually(() => turnout.stdout.split("\n").length > count);
    // The first may open what later flows share, and the second batch shows that nothing more is kept.
    const batch = async () => {
      const sockets = await Promise.all(Array.from({ length: 8 }, () => client()));
      await Promise.all(sockets.map((socket) => socket.insist("ping", turnout.ports[0])));
    };
    await batch();
    await ended(8);
    const released = watchDescriptors(turnout);
    await batch();
    await ended(16);
    await released();
  },

  async "server restart"({ front, echo, client, peer }) {
    const [at] = (await front([await echo()])).ports;
    const socket = await client();
    await assertUdpEchoes(socket, at);
    await peer.restart();
    assert.equal((await socket.insist("again", at)).text, "again");
  },
};

/**
 * As `upstreamContract`, of whose peer it uses `lines`, `flags` and `restart`. The site has both families. A peer that
 * must know the destinations has `linesFor(t, servers)` in place of `lines`.
 */
export function udpContract(name, { without = [], ...options }, startPeer) {
  for (const clause of without) assert.ok(clause in CLAUSES, `there is no clause "${clause}"`);
  test(`UDP contract: ${name}`, { ...needsSandbox, ...options }, async (whole) => {
    const lab = await createLab(whole);
    const { gateway, origin, site } = lab;
    const peer = await startPeer(whole, lab);
    for (const [clause, check] of Object.entries(CLAUSES)) {
      if (without.includes(clause)) continue;
      await whole.test(clause, async (t) => {
        /** Turnout, with one of its `ports` leading to each server. */
        async function front(servers, more = []) {
          const lines = peer.lines ?? (await peer.linesFor(t, servers));
          const list = tempFile(t, "upstreams.ini", ["[under test]", ...lines, ""].join("\n"));
          const ports = servers.map(() => ({ host: "127.0.0.1", port: freePort() }));
          const listeners = servers.flatMap((to, i) => [
            "--listen",
            `udp://127.0.0.1:${ports[i].port}?to=${to.address}`,
          ]);
          const flags = ["--list", list, "--probe", 0, "--warm", 0, "--max-wait", 20, ...listeners, ...more];
          return Object.assign(await startTurnout(t, [...flags, ...(peer.flags ?? [])], { on: gateway }), { ports });
        }
        const echo = (own) => startUdpEcho(t, { on: origin, host: site.ip4, ...own });
        await check({ peer, site, front, echo, client: () => openUdp(t, { on: gateway, host: "127.0.0.1" }) });
      });
    }
  });
}
