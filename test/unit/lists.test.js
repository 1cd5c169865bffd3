import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { parseList } from "../../dist/config/list-file.js";
import { Ip } from "../../dist/net/ip.js";
import { formatAction } from "../../dist/policy/action.js";
import { Glob } from "../../dist/policy/index/glob.js";
import { FORMAT_NAMES } from "../../dist/policy/lists/spec.js";
import { rejectsName } from "../../dist/policy/rejected-names.js";
import { tempDir } from "../support/files.js";
import { configOf, refusal } from "../support/settings.js";

const SEEDED = { seed: 20803, numRuns: 2000 };
const listOf = (text, format) => parseList([Buffer.from(text)], { side: "dst", format });
const skipped = (list) => Object.fromEntries([...list.skipped].map(([reason, { count }]) => [reason, count]));

/** `host` or `host port`. */
function asked(text) {
  const [host, port = 443] = text.split(" ");
  const ip = Ip.parse(host);
  return { ip, name: ip ? undefined : host, port: Number(port) };
}

function verdictOf(list, text) {
  const { ip, name, port } = asked(text);
  return list.find(ip, name, port, false).stance?.verdict ?? "none";
}

const SAMPLES = {
  plain: {
    text: `# mixed\nExample.COM.\n.dot.test # why\n*.star.test\nimg?.glob.test\nbücher.test\ncn\n; more
192.0.2.0/24 ; SBL1\n2001:db8::/32\n128.33.*\n12.9.*.0\n1.2.3.400\nexample.org##.banner\nhttp://x.test/a`,
    listed: `example.com, a.b.example.com, dot.test, star.test, a.b.star.test, img1.glob.test, xn--bcher-kva.test, a.cn,
      192.0.2.9, 2001:db8::1, 128.33.7.7, 12.9.200.0`,
    none: "badexample.com, example.com.evil.test, img.glob.test, a.img1.glob.test, example.org, x.test, 12.9.200.1",
    skipped: { "not understood": 3 },
  },
  hosts: {
    text: `#####\n127.0.0.1 localhost localhost.localdomain\n::1 ip6-localhost\nfe80::1%lo0 localhost
255.255.255.255 broadcasthost\n0.0.0.0 0.0.0.0\n0.0.0.0\ta.test  b.test#why\n:: c.test\n0.0.0.0`,
    listed: "a.test, b.test, c.test",
    none: "www.a.test, localhost, broadcasthost, ip6-localhost, 0.0.0.0, 127.0.0.1",
    skipped: { "not understood": 1 },
  },
  dnsmasq: {
    text: `address=/a.test/b.test/0.0.0.0\nserver=/.c.test/192.0.2.1#53\nlocal=/d.test/\naddress=/e.test/#
server=/ok.a.test/#\naddress=/bad.ok.a.test/\nnftset=/*.f.test/4#inet#t#s\naddress=/#/0.0.0.0\ncache-size=9`,
    listed: "a.test, x.b.test, c.test, d.test, e.test, bad.ok.a.test, x.f.test",
    excepted: "ok.a.test",
    none: "f.test, other.test, 192.0.2.1",
    skipped: { "not understood": 1, "of a kind that is neither name nor address": 1 },
  },
  autoproxy: {
    text: String.raw`[AutoProxy 0.2.9]
! comment
||example.com
.dot.test
bare.test
|https://secure.test
|http://plain.test/
|http://*.wild.test
|http://192.0.2.7
@@||ok.example.com
||deep.ok.example.com
/^https?:\/\/[^\/]+blog\.(.*)/
||path.test/news
.path.test/a*b
keyword`,
    listed: `example.com, a.example.com, dot.test, a.bare.test, secure.test 443, plain.test 80, a.wild.test 80,
      192.0.2.7 80, myblog.test`,
    excepted: "ok.example.com, deep.ok.example.com",
    none: "example.com.evil.test, secure.test 80, a.secure.test, plain.test 443, path.test, keyword, myblog.test 22",
    skipped: { "about part of a URL": 3 },
  },
  omnip: {
    text: "||a.test\n|http://b.test\n%%||ads.a.test\n@@||a.test\n10.8.0.0/16\n/^cdn[0-9]+\\./\n/(?=x)/",
    listed: "b.test 22, 10.8.1.1, cdn12.test 22",
    excepted: "a.test",
    reject: "x.ads.a.test",
    none: "b.test.evil.test, xcdn1.test",
    skipped: { "beyond what patterns may cost": 1 },
  },
  adblock: {
    text: `! Title\n||example.com^\n||open.test\n@@||ok.example.com^|\n||must.ok.example.com^$important
||ad*.wild.test^\n||tracker.\n||192.0.2.1^\n||port.test:8080^\n||gone.test^$badfilter\n||gone.test^\n0.0.0.0 h.test
||third.test^$third-party\n@@||example.com^$script\n||path.test/ads/*\n/banner/\n-ad.gif\n.ads.js\npage.test##.ad\n##.ad
|https://only.test^\n://scheme.test^`,
    listed: `a.example.com, open.test, must.ok.example.com, ads.wild.test, x.ad1.wild.test, a.tracker.test, 192.0.2.1,
      port.test 8080, h.test, only.test, scheme.test 22`,
    excepted: "ok.example.com",
    none: `example.com.evil.test, open.test.evil.test, bad.wild.test, mytracker.test, port.test, gone.test, third.test,
      path.test, banner.test, page.test, a.only.test, x.ads.js`,
    skipped: {
      "with a condition that a connection does not show": 2,
      "about part of a URL": 4,
      "about the content of pages": 2,
    },
  },
  clash: {
    text: String.raw`# provider
payload:
  - '+.plus.test'
  - ".below.test" # why
  - '*.*.two.test'
  - '+.stun.*'
  - exact.test
  - '198.51.100.0/24'
  - DOMAIN,one.test
  - DOMAIN-SUFFIX, suffix.test
  - DOMAIN-KEYWORD,doubleclick
  - DOMAIN-WILDCARD,*.card.test
  - 'DOMAIN-REGEX,^r{1,2}\.test$'
  - IP-CIDR6,2001:db8::/32,no-resolve
  - SRC-IP-CIDR,10.0.0.0/8
  - PROCESS-NAME,curl
  - AND,((DOMAIN,and.test),(NETWORK,UDP))`,
    listed: `plus.test, a.b.plus.test, a.b.below.test, a.b.two.test, stun.x, a.stun.x, exact.test, 198.51.100.1, one.test,
      a.suffix.test, xdoubleclick.net, a.card.test, rr.test, 2001:db8::5`,
    none: "below.test, a.two.test, a.b.c.two.test, stun.x.y, a.exact.test, a.one.test, card.test, 10.0.0.1, and.test",
    skipped: { "about the other end of a connection": 1, "of a kind that is neither name nor address": 2 },
  },
  runnel: {
    text: "# mine\nL *.cn a.test\nR *.far.cn www.[a-c]x.test\nB *.ads.cn\nL 128.33.*\nB 12.9.*.0\nR 128.33.1.0/24\nX y",
    direct: "cn, x.far.cn, a.test, 128.33.1.1",
    proxy: "www.bx.test",
    reject: "ads.cn, 12.9.3.0",
    none: "www.a.test, www.dx.test",
    skipped: { "not understood": 1 },
  },
};

const SAVED = {
  "as written": (text) => Buffer.from(text),
  "with a mark and CRLF": (text) => Buffer.from(`\ufeff${text.replaceAll("\n", " \r\n")}`),
  "with mixed line ends": (text) => Buffer.from(text.replace("\n", "\r\n").replace(/\n(.*)$/, "\r$1")),
  "in UTF-16": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "in base64": (text) => Buffer.from(Buffer.from(text).toString("base64").replace(/.{64}/g, "$&\n")),
};

for (const [format, { text, skipped: leftOut, ...verdicts }] of Object.entries(SAMPLES)) {
  test(`${format} is detected and means what it does at home, however it is saved and cut`, async () => {
    for (const [how, save] of Object.entries(SAVED)) {
      const bytes = save(text);
      const pieces = [bytes.subarray(0, 64), ...[...bytes.subarray(64)].map((byte) => Buffer.of(byte))];
      const list = await parseList(pieces, { side: "dst" });
      assert.equal(list.format, format, how);
      assert.deepEqual(skipped(list), leftOut, how);
      for (const [verdict, hosts] of Object.entries(verdicts)) {
        for (const host of hosts.split(/,\s+/)) assert.equal(verdictOf(list, host), verdict, `${host}, ${how}`);
      }
    }
  });
}

test("a stated format wins, and a stray line does not change the detected one", async () => {
  assert.equal(verdictOf(await listOf("a.test", "clash"), "www.a.test"), "none");
  const names = Array.from({ length: 50 }, (_, index) => `n${index}.test`);
  const list = await listOf([...names, "+.stray.test"].join("\n"));
  assert.deepEqual([list.format, list.size], ["plain", 51]);
  const late = await listOf(`${"a.test\n".repeat(3000)}||late.test^\n@@||a.test^`);
  assert.deepEqual([verdictOf(late, "late.test"), verdictOf(late, "a.test")], ["listed", "excepted"]);
  assert.equal((await listOf("localhostlocalhost\nrouter\nprinter\n")).size, 3);
});

test("what is no list is refused with its cause", async () => {
  await assert.rejects(listOf("\n<!DOCTYPE html><p>a.test"), /web page/);
  await assert.rejects(listOf('{ "rules": [] }'), /JSON/);
  await assert.rejects(listOf('[\n  "a.test"\n]'), /JSON/);
  await assert.rejects(listOf("dns:\n  nameserver:\n    - 192.0.2.1\nproxies:\n"), /whole Clash profile/);
  await assert.rejects(listOf(gzipSync("a.test")), /not text/);
});

test("an endless line is dropped whole, and its neighbours stay", async () => {
  const pieces = ["a.test\n", ...Array(9).fill("x".repeat(30_000)), ".b.test\nc.test"].map((text) => Buffer.from(text));
  const list = await parseList(pieces, { side: "dst" });
  assert.deepEqual([list.size, skipped(list)], [2, { "not understood": 1 }]);
});

test("a glob agrees with the regular expression that it stands for", () => {
  const TOKENS = { a: "a", b: "b", ".": "\\.", "*": ".*", "?": ".", "[a-b]": "[a-b]", "[!a]": "[^a]" };
  const tokens = fc.array(fc.constantFrom(...Object.keys(TOKENS)), { minLength: 1, maxLength: 6 });
  const names = fc.string({ unit: fc.constantFrom("a", "b", "c", "."), minLength: 1, maxLength: 6 });
  const agrees = (parts, name) => {
    const source = parts.map((part) => TOKENS[part]).join("");
    const expected = new RegExp(`^${source.replace(/^\.\*\\\./, "(.*\\.)?")}$`).test(name);
    assert.equal(new Glob(parts.join("")).matches(name), expected);
  };
  fc.assert(fc.property(tokens, names, agrees), { ...SEEDED, numRuns: 20_000 });
});

// A backtracking engine would need longer than the age of the universe for each.
test("patterns that are built to backtrack come to an end, and too many are left out", async () => {
  const name = `${"a".repeat(60)}.${"a".repeat(60)}.c`;
  assert.equal(verdictOf(await listOf("/^(a*\\.?)*b$/\n/(a|aa)+$/", "omnip"), name), "none");
  const globs = Array.from({ length: 1000 }, (_, index) => `${"*a".repeat(40)}*[!${index}c]`);
  const list = await listOf(globs.join("\n"), "plain");
  assert.equal(verdictOf(list, name), "none");
  assert.equal(list.size + skipped(list)["beyond what patterns may cost"], 1000);
});

test("no line of any format makes the reader or a lookup throw", async () => {
  const parts = String.raw`|| | @@ %% ^ $ * ? [ ] ! / . , : # + - ' " a 1 é L address= DOMAIN-REGEX, http:// \ ( ) =`;
  const line = fc.string({ unit: fc.constantFrom(" ", "\n", ...parts.split(" ")), maxLength: 12 });
  const survives = async (text, format) => {
    const list = await listOf(`#\n${text}`, format);
    assert.match(verdictOf(list, "a.a"), /^[a-z]+$/);
  };
  await fc.assert(fc.asyncProperty(line, fc.constantFrom(...FORMAT_NAMES), survives), SEEDED);
});

const argsOf = (t, rules, files) => ["--policy", join(tempDir(t, { ...files, rules }), "rules"), "--sniff", "443"];

async function judgeOf(t, rules, files) {
  const config = await configOf(argsOf(t, rules, files));
  return (host, source) => formatAction(config.rules.match({ ...asked(host), source: source && Ip.parse(source) }));
}

test("an entry counts as the rule that it stands for, and an own rule has the last word", async (t) => {
  const rules = `dst domain mine.cn proxy\ndst list ads reject\ndst list "my #1 list" direct\ndst domain kept.cn proxy!
    dst domain img?.cn require fast\ndst ip 12.*.3.* reject\ndst ip 12.1.* direct`;
  const judge = await judgeOf(t, rules, { ads: "ads.cn\nmine.cn\nads.kept.cn\ntie.cn", "my #1 list": "cn\ntie.cn" });
  const hosts = ["a.cn", "x.ads.cn", "mine.cn", "ads.kept.cn", "tie.cn", "img1.cn", "12.2.3.4", "12.1.4.4"];
  assert.deepEqual(
    hosts.map((host) => judge(host)),
    ["DIRECT", "REJECT", "REQUIRE NOTHING", "REQUIRE! NOTHING", "DIRECT", "REQUIRE fast", "REJECT", "DIRECT"],
  );
});

test("lists join with each other and with other filters", async (t) => {
  const rules = "dst list adult and src list kids reject\ndst port 22 and dst list adult direct";
  const judge = await judgeOf(t, rules, { kids: "10.0.0.8/30\nname.test", adult: "x.test\n192.0.2.0/24" });
  assert.equal(judge("x.test", "10.0.0.9"), "REJECT");
  assert.equal(judge("192.0.2.1", "10.0.0.9"), "REJECT");
  assert.equal(judge("x.test", "10.0.0.12"), "REQUIRE NOTHING");
  assert.equal(judge("y.test", "10.0.0.9"), "REQUIRE NOTHING");
  assert.equal(judge("x.test 22", "10.0.0.12"), "DIRECT");
});

test("a line keeps its own action, at the rule's priority", async (t) => {
  const files = { own: "L l.test\nR r.test\nB b.test", omnip: "||p.test\n%%||no.test" };
  const hosts = ["l.test", "r.test", "b.test", "p.test", "no.test"];
  const bare = await judgeOf(t, "default direct\ndst list own\ndst list omnip direct", files);
  assert.deepEqual(
    hosts.map((host) => bare(host)),
    ["DIRECT", "REQUIRE NOTHING", "REJECT", "DIRECT", "REJECT"],
  );
  const ruled = await judgeOf(t, "dst list own require! eu", files);
  assert.deepEqual(
    hosts.slice(0, 3).map((host) => ruled(host)),
    ["DIRECT!", "REQUIRE! eu", "REJECT!"],
  );
});

test("what is left out is counted, and mistakes name their fix", async (t) => {
  const files = { easy: "[Adblock Plus 2.0]\n||a.test^\n||b.test/x\n/ads/\nc.test##.ad", empty: "# nothing" };
  const { warnings } = await configOf(argsOf(t, "dst list easy reject\ndst list empty reject", files));
  assert.match(
    warnings[0],
    /easy: 1 entry in format adblock; left out: 2 about part of a URL \(from line 3\), 1 about/,
  );
  assert.match(warnings[1], /empty: no entries/);
  const mistakes = {
    "dst list easy": /easy:2: this line has no action of its own; add "reject".* to line 1 /,
    "dst list missing reject": /missing: cannot read the list: there is no such file/,
    "dst list easy format yaml reject": /rules:1: "yaml" is not valid; after "format" expected one of plain, /,
    "dst list easy every 1h reject": /"via" and "every" are for a URL/,
    "dst list ftp://a.test/x reject": /expected a path, or a URL/,
    "dst list http://a.test/x every soon reject": /after "every" expected a time/,
    "dst list easy and dst domain a.test reject": /takes "dst list" or "dst domain"/,
    "dst list": /expected a file or a URL/,
  };
  for (const [rule, message] of Object.entries(mistakes))
    assert.match(await refusal(() => configOf(argsOf(t, rule, files))), message);
});

test("untidy lists match no more than was meant, and each line that is left out is counted", async () => {
  const cases = [
    ["*****\n*\n*.*\n[ads]\n192.0.2.1-192.0.2.9\n192.0.2.1?\na.test", 6, { "a.test": "listed", "b.test": "none" }],
    ["###Ads\n/* mine */\n10.0.0.0/8\n*.a.test", 1, { "10.0.0.1": "listed", "x.a.test": "listed" }],
    [
      "a.test\nb.test\n0.0.0.0 c.test\nserver=/d.test/",
      0,
      { "x.a.test": "listed", "c.test": "listed", "d.test": "listed" },
    ],
    [
      "0.0.0.0 a.test ; not b.test\n0.0.0.0 c.test\nd.test\ne.test#x#.ad",
      1,
      { "b.test": "none", "d.test": "listed", "e.test": "none" },
    ],
    ["192.0.2.0 255.255.255.0", 1, { "255.255.255.0": "none" }],
    ["L a.test // not b.test\nB *", 0, { "b.test": "reject", "192.0.2.1": "reject" }],
    [
      "||*.a.test^\n||ad-\n||b.test^ # why\n###banner",
      1,
      { "a.test": "none", "x.a.test": "listed", "ad-1.test": "listed", "b.test": "listed" },
    ],
    [`/${"a{1000}".repeat(500)}/\n/[\\x{100}-\\x{fffff}]/\n/^(a{2}\\.){1,3}test$/`, 2, { "aa.test": "listed" }],
  ];
  for (const [text, leftOut, verdicts] of cases) {
    const list = await listOf(text);
    const counted = Object.values(skipped(list)).reduce((sum, count) => sum + count, 0);
    assert.equal(counted, leftOut, text);
    for (const [host, verdict] of Object.entries(verdicts)) assert.equal(verdictOf(list, host), verdict, host);
  }
});

test("a Clash line keeps its policy, so a rule's direct does not take what was meant for a proxy", async (t) => {
  const cut = `rules:\n- DOMAIN,far.cn,Proxy\n- DOMAIN,ad.cn,REJECT-DROP\n- DOMAIN-SUFFIX,cn,DIRECT
    - DOMAIN-REGEX,^r{1,2}\\.test$,REJECT\n- DOMAIN,tv.test,Streaming\n- IP-CIDR,192.0.2.0/24,PROXY,no-resolve`;
  const judge = await judgeOf(t, "default require any\ndst list cut direct", { cut });
  assert.deepEqual(
    ["far.cn", "ad.cn", "a.cn", "rr.test", "tv.test", "192.0.2.1"].map((host) => judge(host)),
    ["REQUIRE any", "REJECT", "DIRECT", "REJECT", "REQUIRE any", "REQUIRE any"],
  );
});

test("an own rule lets a name through that a hosts file blocks", async (t) => {
  const judge = await judgeOf(t, "dst domain a.test proxy\ndst list hosts reject", { hosts: ":: a.test ad.a.test" });
  assert.deepEqual([judge("a.test"), judge("ad.a.test")], ["REQUIRE NOTHING", "REJECT"]);
});

test("DNS denies a listed name only if no port is excepted", async (t) => {
  const gfw = "[AutoProxy]\n||a.test\n@@/^https:..ok\\.a\\.test/";
  const { rules } = await configOf(argsOf(t, "dst list gfw reject", { gfw }));
  const isDenied = (name) => rejectsName(rules, name, Ip.parse("10.0.0.1"), true);
  assert.deepEqual(["a.test", "ok.a.test", "b.test"].map(isDenied), [true, false, false]);
});

test("a mistyped or misplaced URL keeps its secrets", async (t) => {
  const mistakes = [
    "list https://me:hunter#2@a.test/x",
    "list https://me:hunter?2@a.test/x",
    "list 'https://a.test/x?key=hunter'",
    "list https:/a.test/x?key=hunter",
    "list a.test/x?key=hunter",
    "list me:hunter@a.test/x",
    "list first https://a.test/x?key=hunter",
    "domain https://a.test/x?key=hunter",
  ];
  for (const mistake of mistakes) {
    const message = await refusal(() => configOf(argsOf(t, `dst ${mistake} reject`, {})));
    assert.match(message, /rules:1: /);
    assert.doesNotMatch(message, /hunter/);
  }
});
