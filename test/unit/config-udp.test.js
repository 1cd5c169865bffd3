import assert from "node:assert/strict";
import { test } from "node:test";
import { tempFile } from "../support/files.js";
import { configOf, refusal } from "../support/settings.js";

const load = (t, lines, ...flags) => configOf(["--list", tempFile(t, "list.ini", lines.join("\n")), ...flags]);
const capable = ({ upstreams }) => upstreams.filter(({ carriesUdp }) => carriesUdp).map(({ tag }) => tag);

test("which upstreams carry UDP follows from protocol, keys and chain", async (t) => {
  const upstreams = {
    web: "http://192.0.2.1",
    socks: "socks5://192.0.2.1",
    off: "socks5://192.0.2.1?udp=false",
    gateway: "http://192.0.2.1?udpgw=7300",
    "via-socks": "socks5://192.0.2.2?via=socks",
    "via-web": "socks5://192.0.2.2?via=web",
    "via-off": "socks5://192.0.2.2?via=off",
    "via-via-web": "socks5://192.0.2.2?via=via-web",
    "via-gateway": "socks5://192.0.2.2?via=gateway",
    "gateway-via-web": "socks5://192.0.2.2?via=web&udpgw=[::1]:7300&udpgw-framing=badvpn",
  };
  const lines = Object.entries(upstreams).map(([tag, url]) => `[${tag}]\nurl = ${url}`);
  const config = await load(t, lines);
  assert.deepEqual(capable(config), ["socks", "gateway", "via-socks", "via-gateway", "gateway-via-web"]);
  assert.deepEqual(config.warnings, []);
});

test("--udpgw-server is the default of TCP upstreams, and a change renews only those", async (t) => {
  const lines = [
    "[a]",
    "url = http://192.0.2.1",
    "[b]",
    "url = http://192.0.2.1?udpgw=none",
    "[c]",
    "protocol = direct",
  ];
  const one = await load(t, lines, "--udpgw-server", "7300");
  const other = await load(t, lines, "--udpgw-server", "7300", "--udpgw-keepalive", "5");
  assert.deepEqual(capable(one), ["a", "c"]);
  assert.deepEqual(
    one.upstreams.map(({ fingerprint }, i) => fingerprint === other.upstreams[i].fingerprint),
    [false, true, true],
  );
});

test("mistakes in the keys for UDP name their line and the fix", async (t) => {
  const withKeys = (...keys) => load(t, ["[a]", "url = http://192.0.2.1", ...keys]);
  assert.match(await refusal(() => withKeys("udpgw = gateway")), /:3: udpgw: .*HOST:PORT/);
  assert.match(await refusal(() => withKeys("udpgw framing = big")), /:3: udpgw framing: .*tun2proxy or badvpn/);
  assert.match(await refusal(() => withKeys("udp = maybe")), /:3: udp: .*true or false/);
  assert.match((await withKeys("udp = true")).warnings.join(), /:3: udp: .*"udpgw = HOST:PORT"/);
  assert.match((await withKeys("udpgw framing = badvpn")).warnings.join(), /:3: udpgw framing: it is ignored/);
  assert.match((await withKeys("udpgw = 7300", "udp = no")).warnings.join(), /:3: udpgw: it is ignored/);
  const long = `socks5://${"n".repeat(206)}+info:secret@192.0.2.1`;
  assert.match(await refusal(() => configOf(["--upstream", long])), /room for 205 bytes/);
});

test("udpgw:// is on loopback unless it is given an address, and has no login", async () => {
  const listen = (url) => configOf(["--listen", url, "--allow-direct"]);
  const names = { "udpgw://": "127.0.0.1:7300", "udpgw://:81": "127.0.0.1:81", "udpgw://[::]:81": "[::]:81" };
  for (const [url, name] of Object.entries(names))
    assert.equal((await listen(url)).listeners[0].name, `udpgw://${name}`);
  assert.match(await refusal(() => listen("udpgw://a:b@:81")), /cannot log in/);
  assert.match(await refusal(() => listen("udpgw://?framing=big")), /framing=tun2proxy or framing=badvpn/);
});
