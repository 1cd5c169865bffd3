import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { namesIn } from "../../dist/intake/decoy/folder.js";
import { targetOf } from "../../dist/intake/http/target.js";
import { refuseLogin } from "../../dist/intake/passwords.js";
import { Ip } from "../../dist/net/ip.js";
import { isInternal } from "../../dist/net/locality.js";
import { makeCertificate, tempDir } from "../support/index.js";
import { configOf, refusal } from "../support/settings.js";

const holds = (...args) => fc.assert(fc.property(...args), { seed: 443, numRuns: 1000 });
const madeOf = (...pieces) => fc.array(fc.constantFrom(...pieces), { maxLength: 12 }).map((all) => all.join(""));

test("a listener's address has defaults, and its files are relative to the settings", async (t) => {
  const { cert } = await makeCertificate(t, "exit.test");
  const lines = [
    "port = 1",
    "host = 127.0.0.1",
    "listen = SOCKS5://, http://[::1]:8080/",
    "listen = h2://a:b@localhost?cert=cert.pem&key=key.pem",
  ];
  const file = join(dirname(cert), "turnout.ini");
  writeFileSync(file, lines.join("\n"));
  assert.deepEqual(
    (await configOf(["--config", file])).listeners.map(({ name }) => name),
    ["127.0.0.1:1", "socks5://127.0.0.1:1080", "http://[::1]:8080", "https://127.0.0.1:443"],
  );
});

test("a wrong listener or decoy is refused with its fix, and without its password", async (t) => {
  const [{ cert, key }, other] = await Promise.all([makeCertificate(t, "a.test"), makeCertificate(t, "b.test")]);
  const good = `https://a:secret@:1?cert=${cert}&key=${key}`;
  const www = tempDir(t, { rules: "" });
  for (const [args, pattern] of [
    ["sock5://a:secret@:1", /did you mean socks5:\/\//],
    ["a:secret@:1", /expected a URL/],
    ["http://a:secret", /expected IP:PORT/],
    ["http://a:secret@example.com:1", /expected IP:PORT/],
    ["http://a:secret@:70000", /expected IP:PORT/],
    ["http://a:@:1", /neither of them empty/],
    ["http://secret@:1", /neither of them empty/],
    ["http://:1?secret", /takes nothing/],
    ["http://:1 --port 1", /has that address already/],
    ["tcp://:1", /to=HOST:PORT/],
    ["tcp://:1?to=127.0.0.1:1", /the listener itself/],
    ["tcp://a:secret@:1?to=a.test:1", /cannot log in/],
    [`https://:1?cert=${cert}&key=${key}`, /needs credentials/],
    ["https://a:secret@:1", /turnout cert/],
    [`https://a:secret@:1?cert=${cert}`, /expected a private key/],
    [`https://a:secret@:1?cert=${key}`, /expected a certificate/],
    [`https://a:secret@:1?cert=${cert}&key=${other.key}`, /is not the key of/],
    [`${good}x`, /no such file/],
    [`${good} --decoy ${dirname(key)}`, /anyone could download/],
    [`${good} --decoy ${www} --access-log ${www}/new.log`, /anyone could download .*new.log/],
    [`${good} --decoy ${www} --log-file ${www}/new.log`, /anyone could download .*new.log/],
    [`${good} --decoy ${www} --token-file ${www}/token`, /anyone could download .*token/],
    [`${good} --decoy ${www} --state-dir ${www}`, /anyone could download/],
    [`${good} --decoy ${www} --state-dir ${www}/not/yet`, /anyone could download .*yet/],
    [`${good} --decoy ${www} --policy ${www}/rules`, /anyone could download .*rules/],
    [
      `${good} --decoy ${dirname(other.key)} -u https://a.test?cert=${other.cert}&key=${other.key}`,
      /anyone could download/,
    ],
    [`${good} --decoy ${www}/none`, /not a folder/],
    [`${good} --decoy http://a:secret@a.test`, /without path or credentials/],
    [`${good} --decoy http://a.test/blog`, /without path or credentials/],
  ]) {
    const message = await refusal(() => configOf(["--listen", ...args.split(" ")]));
    assert.match(message, pattern);
    assert.doesNotMatch(message, /secret/);
  }
});

test("an IPv4 address is internal in every form that stands for it, or in none", () => {
  const inside = [
    "10.1.2.3",
    "100.127.0.1",
    "168.63.129.16",
    "169.254.0.1",
    "172.31.0.1",
    "192.168.0.1",
    "224.0.0.1",
    "255.255.255.255",
  ];
  for (const text of [...inside, "fd00::1", "fe80::1", "::10.0.0.1", "::ffff:0:a00:1", "ff02::1", "2001::1"])
    assert.ok(isInternal(Ip.parse(text)), text);
  for (const text of ["100.128.0.1", "172.32.0.1", "203.0.113.1", "2001:db8::1"])
    assert.ok(!isInternal(Ip.parse(text)), text);
  holds(fc.oneof(fc.ipV4(), fc.constantFrom(...inside)), (text) => {
    const hex = Buffer.from(text.split(".").map(Number)).toString("hex").replace(/..../, "$&:");
    for (const form of [`::ffff:${hex}`, `64:ff9b::${hex}`, `2002:${hex}::1`]) {
      assert.equal(isInternal(Ip.parse(form)), isInternal(Ip.parse(text)), form);
    }
  });
});

test("a decoy's path never leads upwards or to a hidden name", () => {
  holds(madeOf("/", ".", "..", "%2e", "%2f", "%5c", "%", "25", "%00", "a", "?", "\\"), (path) => {
    assert.match(join("/root", ...(namesIn(`/${path}`) ?? [])), /^\/root(\/[^./\0][^/\0]*)*$/);
  });
  assert.deepEqual(namesIn("/a%20b//c.html?x=/.."), ["a b", "c.html"]);
});

test("a request's URL is split as a URL parser splits it, whatever its Host says", () => {
  holds(
    fc.domain(),
    madeOf("/", "a", "?", "#", "@", ":", "=", "//b.test"),
    fc.constantFrom("/", "?", "#"),
    (host, rest, mark) => {
      const target = `http://${host}${mark}${rest}`;
      const { authority, path } = targetOf({ method: "GET", target, headers: [["Host", "other.test"]] });
      assert.equal(`http://${authority}${path}`, new URL(target).href.split("#")[0]);
      assert.equal(authority, host);
    },
  );
});

test("a guesser gets ten tries and then one a second, and locks out nobody else", (t) => {
  let now = 0;
  t.mock.method(performance, "now", () => now);
  const users = new Map(Object.entries({ nina: "right", omar: "right" }));
  const enters = (from, password, user = "nina") => !refuseLogin(users, user, password, Ip.parse(from));
  const guess = (from, times) => {
    for (let index = 0; index < times; index++) assert.ok(!enters(from, `wrong ${index}`));
  };
  guess("192.0.2.1", 9);
  assert.ok(enters("192.0.2.1", "right"));
  guess("192.0.2.1", 50);
  assert.ok(enters("192.0.2.1", "right"), "a user who has been here before");

  guess("2001:db8::1", 10);
  assert.ok(!enters("2001:db8::2", "right"), "the same /64");
  assert.ok(enters("2001:db8::1", "right", "omar"), "another user");
  assert.ok(enters("2001:db8:0:1::1", "right"), "another network");
  now += 1000;
  assert.ok(enters("2001:db8::1", "right"), "a second later");

  for (let index = 0; index < 50; index++) assert.ok(!enters("192.0.2.2", "outdated"));
  assert.ok(enters("192.0.2.2", "right"), "beside a device with an old password");
  assert.ok(!enters("192.0.2.2", "", "nobody"));
});
