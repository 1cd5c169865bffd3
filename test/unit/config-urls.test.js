import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { parseUrl } from "../../dist/config/url.js";
import { tempFile } from "../support/files.js";
import { configOf, refusal } from "../support/settings.js";

const SEEDED = { seed: 20261220, numRuns: 1000 };
const listed = async (t, text, ...args) => configOf(["--list", tempFile(t, "list.ini", text), ...args]);
const essence = ({ tag, protocol, address, credentials, scoreBase }) => [
  tag,
  protocol,
  address,
  credentials,
  scoreBase,
];

test("keys, url and --upstream say the same", async (t) => {
  const url = "SOCKS5://ni%3Ana:p@ss/#w+rd@Proxy.test?score-base=100#my%20office";
  const keys = "address = Proxy.test:1080\nprotocol = socks5\nsocks username = ni:na\nsocks password = p@ss/#w+rd";
  const configs = [
    await listed(t, `[my office]\n${keys}\nscore base = 100\n`),
    await listed(t, `[other]\nurl = ${url}  ; a comment\n`),
    await configOf(["-u", url]),
    await configOf([], { TURNOUT_UPSTREAM: url }),
  ];
  for (const { upstreams, warnings } of configs) {
    assert.deepEqual([upstreams.map(essence), warnings], [configs[0].upstreams.map(essence), []]);
  }
});

test("several URLs may share a flag, and a protocol's keys may drop their first word", async () => {
  const { upstreams } = await configOf([
    "-u",
    "http://u:a,b@[::1]:81?allow_connect_payload,direct://#wan",
    "-u",
    "http://a.test",
  ]);
  assert.deepEqual(
    upstreams.map(({ tag, address }) => [tag, address]),
    [
      ["[::1]:81", "[::1]:81"],
      ["wan", ""],
      ["a.test:80", "a.test:80"],
    ],
  );
  assert.equal(upstreams[0].details.connect_with_payload, true);
});

test("any escaped credentials come through, and any text is parsed or refused", () => {
  const text = fc.string({ unit: "grapheme", minLength: 1 });
  fc.assert(
    fc.property(text, text, text, (username, password, value) => {
      const [u, p, v] = [username, password, value].map(encodeURIComponent);
      const url = parseUrl(`x://${u}:${p}@h:1?k=${v}#${v}`);
      assert.deepEqual(url, {
        scheme: "x",
        username,
        password,
        address: "h:1",
        path: "",
        query: [["k", value]],
        fragment: value,
      });
      assert.equal(parseUrl(`x://${username}`)?.scheme ?? "x", "x");
    }),
    SEEDED,
  );
});

test("a bad URL names its place and cause, and never its password", async (t) => {
  for (const [url, cause] of [
    ["u:hunter2@host:1", /expected a URL/],
    ["gopher://u:hunter2@host:1", /protocol: "gopher" is not valid/],
    ["socks5://u:hunter2@host:99999", /expected HOST:PORT/],
    ["socks5://u:hunter2", /expected HOST:PORT/],
    ["socks5://u/x:hunter2@host:1", /expected a URL/],
    ["socks5://host:1/hunter2", /has no path/],
    ["direct://u:hunter2@", /takes no user name/],
    ["socks5://u:hunter2@host?max-wait=x", /max wait: "x" is not valid/],
  ]) {
    const messages = [
      await refusal(() => configOf(["-u", url])),
      await refusal(() => listed(t, `[a]\nurl = ${url}\n`)),
    ];
    assert.match(messages[0], /^(--upstream|-u): /);
    assert.match(messages[1], /list.ini:2: /);
    for (const message of messages) assert.ok(cause.test(message) && !message.includes("hunter2"), message);
  }
});

test("a via must name another upstream, and lead somewhere", async (t) => {
  const hop = (tag, via) => `[${tag}]\nurl = socks5://a.test\n${via ? `via = ${via}` : ""}\n`;
  for (const [text, cause] of [
    [hop("a", "a"), /:3: via: "a" -> "a" goes round in a circle/],
    [hop("a", "b") + hop("b", "c") + hop("c", "b"), /"a" -> "b" -> "c" -> "b" goes round/],
    [hop("jump") + hop("b", "jmup"), /:6: via: no upstream is tagged "jmup"; did you mean jump/],
    [Array.from({ length: 9 }, (_, n) => hop(`u${n}`, n && `u${n - 1}`)).join(""), /more than 8/],
    [`${hop("a")}[b]\nprotocol = direct\nvia = a\n`, /remove "via"/],
  ]) {
    assert.match(await refusal(() => listed(t, text)), cause);
  }
});

test("an upstream is renewed on reload only if it, or one it goes through, has changed", async (t) => {
  const fingerprints = async (first, extra = "") => {
    const text = `[a]\nurl = ${first}\n${extra}\n[b]\nurl = http://b.test\nvia = a\n[c]\nurl = http://c.test\n`;
    return (await listed(t, text)).upstreams.map(({ fingerprint }) => fingerprint);
  };
  const before = await fingerprints("socks5://u:1@a.test:1");
  const changed = async (...args) => (await fingerprints(...args)).map((each, n) => each !== before[n]);
  assert.deepEqual(await changed("socks5://u:1@a.test:1", "score base = 5"), [false, false, false]);
  assert.deepEqual(await changed("socks5://u:2@a.test:1"), [true, true, false]);
  assert.deepEqual(await changed("http://u:1@a.test:1"), [true, true, false]);
});
