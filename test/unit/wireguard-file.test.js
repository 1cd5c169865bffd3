// wg-quick files and the keys of direct links, as the settings read them.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { parseIni } from "../../dist/config/ini.js";
import { SettingsError } from "../../dist/config/settings-error.js";
import { Warnings } from "../../dist/config/warnings.js";
import { formatDestination } from "../../dist/net/address.js";
import { Ip, Prefix } from "../../dist/net/ip.js";
import { runTool } from "../../dist/system/tools.js";
import { readWireGuardFile } from "../../dist/upstream/wireguard/file.js";
import { Reach } from "../../dist/upstream/wireguard/reach.js";
import { interfaceText, peerText } from "../../dist/upstream/wireguard/wg-text.js";
import { projectPath, tempFile } from "../support/files.js";
import { configOf, refusal } from "../support/settings.js";

const SEEDED = { seed: 20261220, numRuns: 1000 };
const [SECRET, PUBLIC, PRESHARED, OTHER] = ["secret", "public", "shared", "others"].map((word) =>
  Buffer.alloc(32, word).toString("base64"),
);
const LINES = [
  "[Interface]",
  `PrivateKey = ${SECRET}`,
  "Address = 10.9.0.2/24, fd00:9::2",
  "DNS = 10.9.0.1, corp.test",
  "[Peer]",
  `PublicKey = ${PUBLIC}`,
  `PresharedKey = ${PRESHARED}`,
  "AllowedIPs = 10.9.0.0/24, 2001:db8::/32",
  "Endpoint = vpn.test:51820",
];
const FILE = `${LINES.join("\n")}\n`;

function read(text) {
  const warnings = [];
  const file = { path: "file", text, sections: (isSecret) => parseIni(text, "file", new Warnings(), isSecret) };
  const fail = (line, problem) => {
    throw new SettingsError(`file:${line}: ${problem}`);
  };
  return {
    ...readWireGuardFile(file, "upstream", { fail, warn: (line, problem) => warnings.push(`${line}: ${problem}`) }),
    warnings,
  };
}

const load = (t, text, ...args) => configOf(["-u", `wireguard://${tempFile(t, "wg0.conf", text)}`, ...args]);

test("lists add up, the last of other keys counts, and case, spacing and comments do not", () => {
  const { device, nameServers, search, warnings } = read(
    [
      ...["[interface] # mine", `privatekey=${SECRET}#laptop`, "ADDRESS=10.9.0.2/24", "Address = fd00:9::2 # six"],
      ...["DNS = 10.9.0.1", "DNS = Corp.Test., fd00:9::1,", "MTU = 1400", "MTU = 1380", "Table = off"],
      ...["PostUp = iptables -A FORWARD -i %i -j ACCEPT; echo 'up'", "FwMark = 0xca6c", "ListenPort = 4500"],
      ...["[Peer]", `PublicKey = ${PUBLIC}`, "AllowedIPs = 10.9.0.7/24", "AllowedIPs = ::/0", "AllowedIPs ="],
      ...["Endpoint = [2001:db8::1]:51820", "PersistentKeepalive = 25"],
      ...["[PEER]", `PublicKey = ${OTHER}`, `PresharedKey = ${PRESHARED}`, "PersistentKeepalive = off"],
    ].join("\n"),
  );
  assert.deepEqual(
    device.addresses.map(({ ip, length }) => `${ip}/${length}`),
    ["10.9.0.2/24", "fd00:9::2/128"],
  );
  assert.deepEqual([device.mtu, nameServers.map(String), search], [1380, ["10.9.0.1", "fd00:9::1"], ["corp.test"]]);
  assert.deepEqual(warnings, ["10: PostUp is never run; the tunnel needs no route or rule on this host"]);
  const told =
    interfaceText(device, device.listenPort) + device.peers.map((peer) => peerText(peer, peer.endpoint?.host)).join("");
  assert.deepEqual(told.trim().split("\n"), [
    ...["[Interface]", `PrivateKey = ${SECRET}`, "FwMark = 51820", "ListenPort = 4500"],
    ...["[Peer]", `PublicKey = ${PUBLIC}`, "PersistentKeepalive = 25", "Endpoint = [2001:db8::1]:51820"],
    ...["AllowedIPs = 10.9.0.0/24", "AllowedIPs = ::/0"],
    ...["[Peer]", `PublicKey = ${OTHER}`, "PersistentKeepalive = 0", `PresharedKey = ${PRESHARED}`],
  ]);
});

test("each mistake is named with its line", async () => {
  for (const [index, text, expected] of [
    [0, "[Interfaces]", /^file:1: expected the heading/],
    [1, "", /^file:1: \[Interface\] has no PrivateKey/],
    [
      1,
      `PrivateKey = ${SECRET.slice(1)}`,
      /^file:2: PrivateKey: expected the 44 characters of a key, which end in "="$/,
    ],
    [2, "Address = 10.9.0.2/33", /^file:3: Address: expected .*, not "10.9.0.2\/33"$/],
    [2, "", /^file:1: \[Interface\] has no Address/],
    [3, "DNS = 10.9.0", /^file:4: DNS: /],
    [3, "MTU = 1200", /^file:4: MTU: expected a whole number from 1280/],
    [3, "Jc = 4", /^file:4: .*AmneziaWG/],
    [6, `PresharedKy = ${PRESHARED}`, /^file:7: \[Peer\] has no such key; expected one of PublicKey, PresharedKey/],
    [7, "", /^file:5: no peer has AllowedIPs/],
    [8, "Endpoint = vpn.test", /^file:9: Endpoint: expected HOST:PORT/],
    [8, `[Peer]\nPublicKey = ${PUBLIC}`, /^file:9: this peer has the PublicKey of the one on line 5/],
  ]) {
    assert.match(await refusal(() => read(LINES.with(index, text).join("\n"))), expected);
  }
  assert.match(await refusal(() => read(LINES.slice(0, 4).join("\n"))), /^file:1: there is no "\[Peer\]"/);
  assert.match(await refusal(() => read("")), /^file:1: there is no "\[Interface\]"/);
});

test("however a file is damaged, it is read or refused with a line, and no message shows a key", () => {
  const scrap = fc.oneof(
    fc.constantFrom("", "\n", " ", "=", "#", ",", '"', "\\", "[", "]", SECRET),
    fc.string({ maxLength: 4 }),
  );
  const edit = fc.tuple(fc.nat(FILE.length), fc.nat(20), scrap);
  const pieces = [SECRET, PRESHARED].flatMap((key) =>
    Array.from({ length: 28 }, (_, at) => key.slice(at, at + 16).toLowerCase()),
  );
  fc.assert(
    fc.property(fc.array(edit, { minLength: 1, maxLength: 3 }), (edits) => {
      const text = edits.reduce((old, [at, cut, added]) => old.slice(0, at) + added + old.slice(at + cut), FILE);
      let said;
      try {
        said = read(text).warnings.join();
      } catch (error) {
        if (!(error instanceof SettingsError)) throw error;
        said = error.message;
        assert.match(said, /^file:\d+: [^\n]+$/);
      }
      assert.ok(!pieces.some((piece) => said.toLowerCase().includes(piece)), said);
    }),
    SEEDED,
  );
});

test("a tunnel reaches just what its AllowedIPs hold, in the families that it has an address of", () => {
  const word = fc.constantFrom(1, 2, 0x0a000001, 0x0a008001, 0x40000000, -1);
  const address = fc.oneof(
    word.map((w) => new Ip(0, 0, 0xffff, w | 0x80000000)),
    fc.tuple(word, word, word).map(([a, b, c]) => new Ip(a, b, 0, c)),
  );
  const prefix = fc.tuple(address, fc.nat(128)).map(([ip, length]) => new Prefix(ip, length % (ip.bits + 1)));
  fc.assert(
    fc.property(fc.array(prefix), address, address, (allowed, own, to) => {
      const reach = new Reach({ addresses: [{ ip: own }], peers: [{ allowed }] });
      assert.equal(reach.has(to), own.family === to.family && allowed.some((network) => network.contains(to)));
    }),
    SEEDED,
  );
});

test("what a tunnel is a candidate for", async (t) => {
  const whole = FILE.replace("10.9.0.0/24", "0.0.0.0/0");
  const files = [FILE, FILE.replace(/DNS.*/, ""), whole, whole.replace(/DNS.*/, "")];
  const specs = await Promise.all(files.map(async (text) => (await load(t, text)).upstreams[0]));
  const serving = (host, original) => specs.map(({ serves }) => +serves({ host, port: 443, original })).join("");
  assert.equal(serving(Ip.parse("10.9.0.7")), "1111");
  assert.equal(serving(Ip.parse("203.0.113.1")), "0011");
  assert.equal(serving(Ip.parse("127.0.0.1")), "0000");
  assert.equal(serving("a.test"), "1010");
  assert.equal(serving("a.test", Ip.parse("10.9.0.7")), "1111");
  assert.equal(serving("a.test", Ip.parse("203.0.113.1")), "0011");
  assert.equal(serving("a.test", Ip.parse("fd77::1")), "0010");
});

test("an upstream is probed at a target that it can reach, or is warned about", async (t) => {
  const targets = async (...args) => {
    const { upstreams, warnings } = await load(t, ...args);
    return [
      ...upstreams[0].probeTargets.map(formatDestination),
      ...warnings.map((text) => /no probe target/.test(text)),
    ];
  };
  assert.deepEqual(await targets(FILE), ["10.9.0.1:53"]);
  assert.deepEqual(await targets(FILE.replace("10.9.0.0/24", "0.0.0.0/0")), ["8.8.8.8:53"]);
  assert.deepEqual(await targets(FILE, "--test-dns", "192.0.2.1,10.9.0.9"), ["10.9.0.9:53"]);
  assert.deepEqual(await targets(FILE.replace(/DNS.*/, "")), ["8.8.8.8:53", true]);
});

test("a file from Windows says the same, and a mistake in one names both places", async (t) => {
  const { details } = (await load(t, FILE)).upstreams[0];
  const windows = Buffer.from(`\ufeff${FILE.replaceAll("\n", "\r\n")}`, "utf16le");
  assert.deepEqual((await load(t, windows)).upstreams[0].details, details);
  assert.match(await refusal(() => load(t, `${FILE}MTU = 1\n`)), /^--upstream: config: \S+wg0.conf:10: /);
  assert.match(await refusal(() => configOf(["-u", "wireguard://"])), /config = wg0.conf/);
});

test("a pipeline that hangs, as wg does on a frozen engine, is ended whole", { timeout: 60_000 }, async () => {
  await assert.rejects(runTool(["sh", "-c", "cat | sleep 100"], undefined, "", 300), /sh ended with SIGKILL/);
});

test("the example file loads", async () => {
  const { upstreams, warnings } = await configOf(["-u", `wireguard://${projectPath("conf/wg0.conf")}`]);
  assert.deepEqual([upstreams[0].address, warnings], ["vpn.example.net:51820", []]);
});

test("a link's keys are checked", async () => {
  for (const [query, expected] of [
    ["interface=sixteen-letters-", /interface: expected the name of one interface/],
    ["interface=", /interface: expected/],
    ["source=", /source: expected IP addresses/],
    ["source=0.0.0.0", /source: expected an address that this host has/],
    ["source=192.0.2.1,192.0.2.2", /source: expected at most one/],
    ["source=192.0.2.1&dns=2001:db8::53", /dns: a server is of another family/],
    ["mark=0", /mark: .*expected a whole number from 1/],
    ["interfce=ppp0", /unknown key "interfce".*the nearest known key is "interface"/],
    ["address=192.0.2.1", /address: direct has no server; .*"interface".*"source"/],
  ]) {
    assert.match(await refusal(() => configOf(["-u", `direct://?${query}`])), expected);
  }
  assert.match(await refusal(() => configOf(["-u", "direct://ppp0:1"])), /direct has no server/);
});

test("two tunnels with one ListenPort are named, but one tunnel may be listed twice", async (t) => {
  const url = (tag, port, address) => {
    const text = FILE.replace(LINES[2], `Address = ${address}\nListenPort = ${port}`);
    return ["-u", `wireguard://${tempFile(t, "wg0.conf", text)}#${tag}`];
  };
  const both = (...second) => configOf([...url("one", 4500, "10.9.0.2"), ...url("two", ...second)]);
  assert.match(await refusal(() => both(4500, "10.9.0.3")), /URL 2: "one" and "two" both need UDP port 4500; remove/);
  for (const second of [both(4501, "10.9.0.3"), both(4500, "10.9.0.2")])
    assert.equal((await second).upstreams.length, 2);
});

test("systemd-resolved's routing domains in DNS are not search domains", () => {
  const { nameServers, search } = read(FILE.replace("corp.test", "~., corp.test, ~lab.test"));
  assert.deepEqual([nameServers.map(String), search], [["10.9.0.1"], ["corp.test"]]);
});
