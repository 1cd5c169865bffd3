import assert from "node:assert/strict";
import { test } from "node:test";
import { requireWayOut } from "../../dist/config/config.js";
import { formatDestination } from "../../dist/net/address.js";
import { tempFile } from "../support/files.js";
import { configOf, refusal } from "../support/settings.js";

const SOCKS = "address = 192.0.2.1:1080\nprotocol = socks5\n";
const withList = (t, text, ...args) => configOf(["--list", tempFile(t, "list", text), ...args]);
const tagsOf = ({ upstreams }) => upstreams.map(({ tag }) => tag);
const placeless = (message) => message.replace(/^\S*\/list:/, "");

test("a section's own values win over the options", async (t) => {
  const own = "TAG = 東京 1\nTest DNS = [::1]:5353\nmax wait = 0.5 ; short\nscore base = -20\ncapabilities = a, b c,";
  const text = `[a]\n${SOCKS}${own}\n[b.c]\naddress: proxy.example:3128\nprotocol: HTTP`;
  const { upstreams, warnings } = await withList(t, text, "--max-wait", "2", "--test-dns", "127.0.0.1");
  assert.deepEqual(
    upstreams.map((u) => [
      u.tag,
      u.protocol,
      u.address,
      formatDestination(u.testDns),
      u.maxWaitMs,
      u.scoreBase,
      ...u.capabilities,
    ]),
    [
      ["東京 1", "SOCKSv5", "192.0.2.1:1080", "[::1]:5353", 500, -20, "a", "b", "c"],
      ["b.c", "HTTP", "proxy.example:3128", "127.0.0.1:53", 2000, 0],
    ],
  );
  assert.deepEqual(warnings, []);
});

test("credentials reach the protocol literally", async (t) => {
  const { upstreams } = await withList(t, `${SOCKS}socks username = CORP\\\\nina\nsocks password = a #b;c=d:e`);
  assert.deepEqual(JSON.parse(upstreams[0].credentials), { username: "CORP\\nina", password: "a #b;c=d:e" });
});

test("tags are ports until they would collide", async (t) => {
  const flags = await configOf(["-s", "1,2,[::1]:2", "-t", "3"]);
  assert.deepEqual([tagsOf(flags), flags.warnings], [["1", "127.0.0.1:2", "[::1]:2", "3"], []]);
  assert.deepEqual(tagsOf(await configOf(["-s", "1", "-t", "1"])), ["127.0.0.1:1", "127.0.0.1:1-2"]);
  assert.deepEqual(tagsOf(await withList(t, SOCKS)), ["1080"]);
  assert.deepEqual(tagsOf(await withList(t, "protocol = direct")), ["direct"]);
  assert.deepEqual(tagsOf(await withList(t, `[1]\n${SOCKS}`, "-s", "1")), ["127.0.0.1:1", "1"]);
});

test("repeated sections are separate upstreams, and take no other's tag", async (t) => {
  const config = await withList(t, ["a", "a", "a-2", "a"].map((tag) => `[${tag}]\n${SOCKS}`).join(""));
  assert.deepEqual(tagsOf(config), ["a", "a-3", "a-2", "a-4"]);
  assert.equal(placeless(config.warnings[0]), '4: the tag "a" is taken, so this upstream is "a-3"');
});

test("keys that do nothing are warned of with their line", async (t) => {
  for (const [line, expected] of [
    ["scor base = 1", /unknown key "scor base" is ignored; the nearest known key is "score base"/],
    ["address = 192.0.2.2:1", /"address" is repeated and line 1 counts/],
    ["http password = hunter2", /not a key of socks5 .* "socks password"/],
    ["socks password hunter2=x", /unknown key "socks password\.\.\."/],
    ["listen ports = 2080", /"listen port PORT require NAME"/],
    ["capabilities = us.east eu", /"\.east eu" is ignored/],
  ]) {
    const { upstreams, warnings } = await withList(t, SOCKS + line);
    assert.equal(upstreams[0].address, "192.0.2.1:1080");
    assert.match(placeless(warnings.join("\n")), /^3: [^\n]*$/);
    assert.match(warnings[0], expected);
    assert.doesNotMatch(warnings[0], /hunter2/);
  }
});

test("a slip that would skip a chain or a certificate's check is an error", async (t) => {
  const hop = `[hop]\n${SOCKS}[far]\naddress = 192.0.2.2:443\nprotocol = https\n`;
  for (const [line, expected] of [
    ...["vai", "vi", "viaa", "bia", "via proxy", "through", "parent proxy"].map((key) => [
      `${key} = hop`,
      /^7: unknown key .* names another upstream; write "via"/,
    ]),
    ["tsl pin = x", /^7: .* key is "tls pin"$/],
    ["pin = x", /^7: .* key is "tls pin"$/],
    ["ca file = x", /^7: .* key is "tls ca"$/],
    ["http atuh = digest", /^7: .* key is "http auth"$/],
  ]) {
    assert.match(placeless(await refusal(() => withList(t, hop + line))), expected);
  }
  assert.match(await refusal(() => configOf(["-u", "socks5://a.test:1?vai=hop,http://b.test#hop"])), /write "via"/);
  assert.match(await refusal(() => configOf(["-u", "socks5://a.test:1#far?via=hop"])), /put "#TAG" last/);
  for (const line of ["name = far", "city = hope", "author = me", "via = hop\nnote = hop", "via ="]) {
    assert.equal((await withList(t, hop + line)).warnings.length, 1, line);
  }
});

test("notes that moproxy passes over do not stop a list", async (t) => {
  const notes = ["country = jp", "backup = jp", "vlan = 10", "vip = true", "bias = 5", "auth = basic", "http path = /"];
  const list = `[jp]\n${SOCKS}[jp2]\naddress = 192.0.2.2:80\nprotocol = http\n${notes.join("\n")}`;
  const { upstreams, warnings } = await withList(t, list);
  assert.deepEqual([upstreams.length, warnings.length], [2, notes.length]);
});

test("a bad upstream names its line, cause and fix", async (t) => {
  for (const [text, expected] of [
    ["\n[a]\nprotocol = http", /^2: upstream "a" has no address; add a line/],
    ["[a]\nprotocol = http\nadress = 1", /^1: .* check the spelling on line 3/],
    ["address = 1", /^1: this upstream has no protocol/],
    ["address = 1\nprotocol = sock", /^2: protocol: "sock" is not valid; expected socks5, .*http/],
    ["protocol = http\naddress = nina:hunter2@a.example:1", /^2: address: "\*\*\*@a.example:1" is not valid/],
    [`${SOCKS}score base = 1.5`, /^3: score base: .* expected a whole number/],
    [`${SOCKS}socks fake handshaking = ture`, /^3: .* expected true or false/],
    [`${SOCKS}tag = a\\nb`, /^3: tag: /],
    [`${SOCKS}socks password = hunter2`, /^1: socks username/],
    [`${SOCKS}socks username = a\nsocks password = ${"hunter2".repeat(37)}`, /^4: socks password.* 255 bytes/],
  ]) {
    const message = placeless(await refusal(() => withList(t, text)));
    assert.match(message, expected);
    assert.doesNotMatch(message, /hunter2/);
  }
});

test("an empty list needs --allow-direct", async (t) => {
  assert.match(await refusal(async () => requireWayOut(await withList(t, "# none"))), /list: .*--allow-direct/);
  requireWayOut(await withList(t, "", "--allow-direct"));
});

test("warnings are bounded", async (t) => {
  const { warnings } = await withList(t, SOCKS + "colour = red\n".repeat(150));
  assert.deepEqual([warnings.length, warnings.at(-1)], [101, "and 50 more warnings"]);
});
