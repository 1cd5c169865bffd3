// Virtual addresses and the dns:// listener, as dig and SOCKS clients see them.
import assert from "node:assert/strict";
import { test } from "node:test";
import packet from "dns-packet";
import fc from "fast-check";
import { FAR_ZONE } from "../support/dns-lab.js";
import {
  asked,
  assertEchoes,
  assertUdpEchoes,
  defineName,
  dig,
  echo,
  freePort,
  local,
  needsDns,
  openUdp,
  runTurnout,
  socksAssociate,
  socksConnect,
  startDnsmasq,
  startInFront,
  startSocksUpstream,
  startUdpEcho,
  tempDir,
  tempFile,
} from "../support/index.js";

const VIRTUAL = /^198\.1[89]\.\d+\.\d+$/;

/** The mock upstream takes every query to dnsmasq, and echoes all else. */
async function start(t, flags = []) {
  const probe = { serve: undefined, connectTo: { host: "127.0.0.9", port: 53 } };
  const upstream = await startSocksUpstream(t, { serve: echo, probe });
  const port = freePort();
  const own = ["--dns", "virtual", "--listen", `dns://:${port}`, "--dns-addr", "203.0.113.53"];
  const turnout = await startInFront(t, [upstream], [...own, "--state-dir", "none", ...flags]);
  const ask = (...args) => dig(local, "127.0.0.1", "-p", port, ...args);
  const addressOf = async (name) => (await ask(name)).data[0];
  const nameAt = async (host) => {
    await assertEchoes(await socksConnect(t, turnout, { host, port: 7 }));
    return upstream.requests.at(-1).host;
  };
  return { upstream, turnout, at: { host: "127.0.0.1", port }, ask, addressOf, nameAt };
}

test("each type of query gets the right kind of answer", needsDns, async (t) => {
  const far = await startDnsmasq(t, { hosts: ["127.0.0.9"], lines: FAR_ZONE.lines });
  const { ask, addressOf, upstream, at } = await start(t, ["--real-dns", "mail.example.net"]);
  const address = await addressOf("www.example.net");
  const [address6] = (await ask("www.example.net", "AAAA")).data;
  assert.match(address, VIRTUAL);
  assert.match(address6, /^fd74:7572:6e00::/);
  assert.notEqual(await addressOf("other.example.net"), address);
  assert.deepEqual((await dig(local, "::1", "-p", at.port, "+tcp", "www.example.net")).data, [address]);
  assert.deepEqual((await ask("www.example.net", "ANY")).data, [address, address6]);
  for (const each of [address, address6]) assert.deepEqual((await ask("-x", each)).data, ["www.example.net."]);
  assert.equal((await ask("-x", "198.18.0.0")).status, "NXDOMAIN");
  for (const type of ["HTTPS", "SVCB"]) {
    const { status, data } = await ask("www.example.net", type);
    assert.deepEqual([status, data], ["NOERROR", []]);
  }
  assert.deepEqual([far.lines(" query["), upstream.probes], [[], []]);

  assert.equal(await addressOf("mail.example.net"), "203.0.113.10");
  assert.deepEqual((await ask("long.example.net", "TXT")).data, [FAR_ZONE.longText]);
  assert.equal((await ask("nothing.example.net", "TXT")).status, "NXDOMAIN");
  for (const question of [
    ["example.net", "MX"],
    ["_sip._udp.example.net", "SRV"],
  ]) {
    assert.match((await dig(local, "127.0.0.9", ...question)).text, /\s203\.0\.113\.10/);
    const { data, text } = await ask(...question);
    assert.match(data[0], / mx\.example\.net\.$/);
    assert.doesNotMatch(text, /203\.0\.113\.10|malformed|extra bytes/);
  }
  assert.deepEqual(new Set(upstream.probes.map(({ host }) => host)), new Set(["203.0.113.53"]));
  // A dot within a label does not make it the name that it looks like.
  assert.deepEqual((await ask("www\\.example.net")).data, []);
});

test("an answer keeps the query's case, flags and EDNS", needsDns, async (t) => {
  const { ask, addressOf } = await start(t, ["--virtual-dns-pool", "198.18.0.0/15"]);
  const mixed = await ask("WwW.eXample.NET", "+dnssec", "+cdflag", "+adflag");
  assert.deepEqual([mixed.data, mixed.flags], [[await addressOf("www.example.net")], ["qr", "rd", "ra", "cd"]]);
  assert.match(mixed.text, /EDNS: version: 0, flags: do;.*^WwW\.eXample\.NET\.\s+5\s+IN\s+A/ms);
  const plain = await ask("www.example.net", "+noedns", "+norecurse");
  assert.deepEqual([plain.flags, plain.text.includes("OPT")], [["qr", "ra"], false]);
  assert.equal((await ask("www.example.net", "+edns=1", "+noednsneg")).status, "BADVERS");
  assert.equal((await ask("+header-only")).status, "FORMERR");
  const { status, data } = await ask("www.example.net", "AAAA");
  assert.deepEqual([status, data], ["NOERROR", []], "the pool has no IPv6");
});

test("malformed queries are counted, and stop nothing", needsDns, async (t) => {
  const stats = freePort();
  const { at, addressOf } = await start(t, ["--stats-bind", stats]);
  const head = Buffer.from("123401000001000000000000", "hex");
  const socket = await openUdp(t);
  // A scrap and an answer get nothing, and a name that points to itself gets FORMERR.
  socket.send("x", at);
  socket.send(Buffer.from("99998180000100000000000001610000010001", "hex"), at);
  const refusal = await socket.ask(Buffer.concat([head, Buffer.from("c00c00010001", "hex")]), at);
  assert.equal(refusal.payload.toString("hex"), "123481810000000000000000");
  const metrics = await (await fetch(`http://127.0.0.1:${stats}/metrics`)).text();
  assert.match(metrics, /="malformed"\} 3$/m);

  const wire = await local.connect(t, at);
  for (const tail of fc.sample(fc.uint8Array({ maxLength: 40 }), { numRuns: 200, seed: 1 })) {
    wire.write(Buffer.concat([Buffer.of(0, head.length + tail.length), head, tail]));
    assert.equal((await wire.read((await wire.read(2)).readUInt16BE())).readUInt16BE(), 0x1234);
  }
  assert.match(await addressOf("www.example.net"), VIRTUAL);
});

test("--allow guards the listener", needsDns, async (t) => {
  const { at, ask } = await start(t, ["--allow", "127.0.0.5"]);
  for (const transport of ["+notcp", "+tcp"]) {
    const args = ["dig", "-r", "@127.0.0.1", "-p", String(at.port), "+time=1", "+tries=1", transport, "a.example.net"];
    assert.doesNotMatch((await local.run(args)).stdout, /status:/);
    assert.match((await ask("-b", "127.0.0.5", transport, "a.example.net")).data[0], VIRTUAL);
  }
});

test("a virtual address is its name to SOCKS clients, the rules and explain", needsDns, async (t) => {
  const rules = tempFile(t, "rules", "dst domain example.net and dst port 25 reject\n");
  const { turnout, upstream, addressOf, nameAt } = await start(t, ["--policy", rules]);
  const host = await addressOf("www.example.net");
  assert.equal(await nameAt(host), "www.example.net");
  await assert.rejects(socksConnect(t, turnout, { host, port: 25 }), { code: 2 });
  await assert.rejects(socksConnect(t, turnout, { host: "198.18.0.0", port: 443 }), { code: 4 });
  assert.deepEqual(asked(upstream), ["www.example.net 7"]);

  const explain = async (to) => (await runTurnout(["explain", to, "--port", turnout.port])).stdout;
  assert.match(
    await explain(`${host}:25`),
    new RegExp(`www.example.net \\(${host}\\).*rejected.*virtual address of`, "s"),
  );
  assert.match(await explain("198.18.0.0:80"), /rejected.*stands for no name/s);
});

test("addresses survive kill -9, and the longest unused gives way only in a full pool", needsDns, async (t) => {
  const flags = ["--state-dir", `${tempDir(t)}/made/when/needed`, "--virtual-dns-pool", "198.18.0.0/30"];
  const first = await start(t, flags);
  const [a, b] = [await first.addressOf("a.example.net"), await first.addressOf("b.example.net")];
  await first.turnout.kill();

  const second = await start(t, flags);
  assert.deepEqual([await second.nameAt(b), await second.nameAt(a)], ["b.example.net", "a.example.net"]);
  assert.equal(await second.addressOf("c.example.net"), b);
  const rival = await start(t, flags);
  await rival.turnout.waitForLog("another gateway is using it");
  await rival.addressOf("rival.example.net");
  await second.turnout.kill();

  const third = await start(t, flags);
  assert.equal(await third.addressOf("d.example.net"), a);
  assert.equal(await third.nameAt(b), "c.example.net");
});

test("queries that share an ID and a connection each get their own answer", needsDns, async (t) => {
  const names = Array.from({ length: 60 }, (_, i) => `n${i}.example.net`);
  await startDnsmasq(t, { hosts: ["127.0.0.9"], lines: names.map((name) => `txt-record=${name},${name}`) });
  const { at } = await start(t);
  const queries = names.map((name) => ({ id: 7, flags: packet.RECURSION_DESIRED, questions: [{ name, type: "TXT" }] }));
  const said = ({ id, answers }) => `${id} ${answers[0]?.data}`;
  const expected = names.map((name) => `7 ${name}`);
  const byUdp = async (query) => packet.decode((await (await openUdp(t)).insist(packet.encode(query), at)).payload);
  assert.deepEqual((await Promise.all(queries.map(byUdp))).map(said), expected);

  const wire = await local.connect(t, at);
  wire.end(Buffer.concat(queries.map(packet.streamEncode)));
  const answers = [];
  while (answers.length < names.length)
    answers.push(packet.decode(await wire.read((await wire.read(2)).readUInt16BE())));
  assert.deepEqual(answers.map(said).sort(), expected.sort());
  assert.equal((await wire.readAll()).length, 0);
});

test("a datagram from a SOCKS client to a virtual address reaches the name", needsDns, async (t) => {
  const { turnout, addressOf } = await start(t, ["--policy", tempFile(t, "rules", "default direct\n")]);
  defineName("game.example.net", "127.0.0.1");
  const to = { host: await addressOf("game.example.net"), port: (await startUdpEcho(t)).port };
  await assertUdpEchoes(await socksAssociate(t, turnout), to);
});
