// `turnout wg-pair`, and what a wg:// listener refuses to start with.
import assert from "node:assert/strict";
import { readdirSync, statSync } from "node:fs";
import { test } from "node:test";
import { createHost, local, runTurnout } from "../support/index.js";
import { openUdp } from "../support/udp.js";
import { needsWireGuard } from "../support/wireguard.js";
import { pairedFiles, valuesIn } from "../support/wireguard-gateway.js";

test("the files match, are private, and each further peer gets its own", needsWireGuard, async (t) => {
  const { read, write, path, pair } = await pairedFiles(t, "[2001:db8::1]:4500");
  write("wg-gateway.conf", read("wg-gateway.conf").trimEnd());
  await pair("--add");
  await pair("--add", "--peer", "tablet.conf", "--endpoint", "home.example.test");
  const [own, ...sections] = read("wg-gateway.conf").split("[Peer]");
  const publicKey = async (text) => [
    (await local.must(["wg", "pubkey"], { input: valuesIn(text, "PrivateKey")[0] })).trim(),
  ];
  const names = ["wg-peer1.conf", "wg-peer2.conf", "tablet.conf"];
  for (const [index, text] of names.map(read).entries()) {
    assert.deepEqual(valuesIn(text, "PublicKey"), await publicKey(own));
    assert.deepEqual(valuesIn(sections[index], "PublicKey"), await publicKey(text));
    assert.deepEqual(valuesIn(sections[index], "PresharedKey"), valuesIn(text, "PresharedKey"));
    assert.deepEqual(valuesIn(sections[index], "AllowedIPs"), valuesIn(text, "Address"));
    assert.match(text, new RegExp(`^Address = 10\\.\\d+\\.\\d+\\.${index + 2}/32, fd[\\w:]+::${index + 2}/128$`, "m"));
    assert.deepEqual(valuesIn(text, "Endpoint"), [index < 2 ? "[2001:db8::1]:4500" : "home.example.test:4500"]);
  }
  assert.equal(new Set(sections.map((text) => valuesIn(text, "PresharedKey")[0])).size, 3);
  for (const name of [...names, "wg-gateway.conf"]) assert.equal(statSync(path(name)).mode & 0o777, 0o600);
});

test("a failure overwrites nothing and leaves nothing", async (t) => {
  const { folder, read, write } = await pairedFiles(t, "192.0.2.1");
  write("full.conf", read("wg-gateway.conf").replace("/24", "/30"));
  const state = () => readdirSync(folder).map((name) => [name, read(name)]);
  const before = state();
  const withRoomFor = (bytes) => ["prlimit", `--fsize=${bytes}`];
  for (const [args, expected, wrapper] of [
    [["--add"], /cannot write wg-peer2.conf/, withRoomFor(20)],
    [["--add"], /cannot add to wg-gateway.conf .*make room/, withRoomFor(read("wg-gateway.conf").length + 100)],
    [["--endpoint", "192.0.2.1"], /wg-gateway.conf exists; give --add/],
    [["--add", "--peer", "wg-peer1.conf"], /wg-peer1.conf exists/],
    [["--add", "--gateway", "full.conf"], /no address is free/],
    [["--add", "--gateway", "wg-peer1.conf"], /the file is a client's/],
    [["--gateway", "new.conf"], /give --endpoint/],
  ]) {
    const { status, stderr } = await runTurnout(["wg-pair", ...args], { cwd: folder, wrapper });
    assert.notEqual(status, 0);
    assert.match(stderr, expected);
    assert.deepEqual(state(), before);
  }
});

test("check names what is wrong with a listener, and the fix", needsWireGuard, async (t) => {
  const { folder, read, write, pair } = await pairedFiles(t, "127.0.0.1");
  const on = await createHost(t);
  await pair("--add");
  write("twice.conf", read("wg-gateway.conf").replace(".3/32", ".2/32"));
  const check = (url, flags = [], wrapper = []) =>
    runTurnout(["check", "--allow-direct", "--listen", url, ...flags], { on, cwd: folder, wrapper });
  const good = "wg://:51820?config=wg-gateway.conf";
  const wide = await check("wg://0.0.0.0?config=wg-gateway.conf");
  assert.equal(wide.status, 0);
  assert.match(wide.stderr, /listens on IPv6 too/);

  await openUdp(t, { on, host: "127.0.0.1", port: 51820 });
  for (const [expected, ...args] of [
    [/cannot listen on one address alone; write wg:\/\/\[::\]:51820/, good, ["--host", "127.0.0.1"]],
    [/has ListenPort = 51820; make the two ports agree/, "wg://:51821?config=wg-gateway.conf"],
    [/twice.conf:\d+: the peer on line 8 has 10\.\S+ too/, "wg://:51820?config=twice.conf"],
    [/leads to this very listener/, good, ["--upstream", "wireguard://wg-peer1.conf"]],
    [/needs CAP_NET_RAW; use sudo/, good, ["--no-bind"], ["setpriv", "--bounding-set", "-net_raw"]],
    [/in use; stop what is using it/, good],
  ]) {
    const { status, stderr } = await check(...args);
    assert.notEqual(status, 0);
    assert.match(stderr, expected);
  }
});
