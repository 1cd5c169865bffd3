import assert from "node:assert/strict";
import { parseList } from "../../../dist/config/list-file.js";
import { linesOf, NotAList } from "../../../dist/config/list-lines.js";
import { parseRuleFile } from "../../../dist/config/rule-file.js";
import { Warnings } from "../../../dist/config/warnings.js";
import { combine, REQUIRE_NOTHING } from "../../../dist/policy/action.js";
import { parseGlob } from "../../../dist/policy/host-pattern.js";
import { Glob } from "../../../dist/policy/index/glob.js";
import { FORMAT_NAMES } from "../../../dist/policy/lists/spec.js";
import { blankComments } from "../../../dist/policy/lua/comments.js";
import { compileRouteScript } from "../../../dist/policy/lua/route-script.js";
import { PLACES, piecesOf, unlessRefused } from "../oracles.js";

const [{ host: ip }, , { host: name }] = PLACES;

export const rules = {
  files: "config/rule-file policy/rule-syntax policy/action-syntax policy/host-pattern policy/lists/syntax",
  seeds: [
    "default require! a or b # c\nlisten port 1 and user ann direct\nnetwork tcp and dst port 400-500 proxy\n",
    "dst domain example.com require a\ndst domain w[a-z]?.*.com reject!!\ndst domain *.bücher.example direct\n",
    "src ip 192.0.*.1 and dst ip 192.0.2.01/24 reject\ndst ip 192.* direct\ndst ip 2001:db8::/32 proxy\n",
    'dst list https://a:b@example.com/l?k=v format gfwlist via a every 1.5h reject\nsrc list "a b" and dst list c\n',
  ],
  async check(bytes) {
    const all = await unlessRefused(() => parseRuleFile(bytes.toString(), "file", new Warnings()));
    if (!all) return;
    const query = { listenPort: 1, user: "ann", source: ip, ip, name, port: 443 };
    const traced = all
      .trace(query)
      .rules.map(({ action }) => action)
      .reduce(combine, REQUIRE_NOTHING);
    const matched = all.match(query);
    assert.deepEqual([matched.kind, matched.priority], [traced.kind, traced.priority]);
  },
};

const LISTS = [
  "# c\nexample.com\n.a.test\n*.b.test\nw?w.*.com\n192.0.2.0/24\n192.0.*.1\n::1 ; c\n",
  "0.0.0.0 www.example.com a.test # c\n127.0.0.1 localhost\n::1 b.test\n",
  "server=/example.com/.a.test/192.0.2.1\nserver=/www.example.com/#\naddress=/*.b.test/\ncache-size=1\n",
  "[AutoProxy 0.2]\n! c\n||example.com\n@@|http://www.example.com:80/\n|https://a.test/b\n.c.test\n/^https?:\\/\\/(a|b){2}\\.test/\n",
  "%%||example.com\n/^w+\\./\n|a.test|\n192.0.2.0/24\n",
  "[Adblock Plus]\n||example.com^\n@@||www.example.com^$important\n||a.test^$badfilter\n||b.test^$third-party\na.test##.ad\n/ads?/\n0.0.0.0 c.test\n",
  "payload:\n  - '+.example.com'\n  - \"*.a.test\"\n  - DOMAIN-SUFFIX,b.test,DIRECT\n  - DOMAIN-KEYWORD,ex\n  - DOMAIN-REGEX,^w+,REJECT\n  - DOMAIN-WILDCARD,a?.test\n  - DOMAIN,c.test\n  - IP-CIDR,192.0.2.0/24,PROXY,no-resolve\n  - SRC-IP-CIDR,10.0.0.0/8\n  - MATCH,DIRECT\n",
  "L *.example.com 192.0.2.0/24\nR *\nB a.test\n",
];

export const lists = {
  files: `config/list-file policy/lists/list policy/lists/entry policy/lists/formats policy/index/regex-index ${["adblock", "autoproxy", "clash", "dnsmasq", "hosts", "plain", "runnel", "url-pattern"].map((format) => `policy/lists/formats/${format}`).join(" ")}`,
  seeds: LISTS,
  async check(bytes) {
    for (const format of [undefined, FORMAT_NAMES[bytes.length % FORMAT_NAMES.length]]) {
      const list = await unlessRefused(() => parseList([bytes], { side: "dst", format }), NotAList);
      if (!list) return;
      const [quick, explained] = [false, true].map((wantsText) => list.find(ip, name, 443, wantsText));
      assert.deepEqual([quick.stance, quick.line], [explained.stance, explained.line]);
      assert.ok(list.size <= 2 * bytes.length && (list.size > 0 || !quick.stance));
    }
  },
};

async function linesIn(pieces) {
  const all = [];
  for await (const batch of linesOf(pieces)) all.push(batch);
  return all
    .flat()
    .map((line) => line.trim())
    .join("\n")
    .trimEnd();
}

const START = "# The first piece tells the encoding.\n";

export const lines = {
  files: "config/list-lines",
  seeds: ["a.test\r\nbücher.example\r\r\n😀\u2028c\rd\n", Buffer.from(LISTS[0]).toString("base64")],
  async check(bytes) {
    await unlessRefused(() => linesIn([bytes]), NotAList);
    const text = bytes.toString("utf8", 0, 8192);
    const expected = await linesIn([Buffer.from(START), Buffer.from(text)]);
    const encoded = [
      [Buffer.from(START + text), 38],
      [Buffer.from(`\ufeff${START}${text}`, "utf16le"), 38],
      [Buffer.from(Buffer.from(START + text).toString("base64")), 48],
    ];
    for (const [all, first] of encoded)
      assert.equal(await linesIn([all.subarray(0, first), ...piecesOf(all.subarray(first))]), expected);
  },
};

/** The plain way: which ends of `name` each token can reach. */
function globMatches(glob, subject) {
  let ends = [0];
  for (const token of glob.match(/\[.*?\]|./g) ?? []) {
    const fits = (character) => {
      if (token[0] !== "[") return token === "?" || token === character;
      const ranges = token.replace(/^\[!?|\]$/g, "").match(/.-.|./g);
      return ranges.some((range) => range[0] <= character && character <= range.at(-1)) !== (token[1] === "!");
    };
    const all = Array.from({ length: subject.length + 1 }, (_, at) => at);
    ends = all.filter((at) => (token === "*" ? at >= ends[0] : ends.includes(at - 1) && fits(subject[at - 1])));
  }
  return ends.includes(subject.length);
}

export const globs = {
  files: "policy/index/glob",
  seeds: ["*.a?.[a-c]*[!x-].com ab.bzz.com", "*a*b*.c aabab.c", "[a-]*.b -a.b"],
  check(bytes) {
    const [written, subject = ""] = bytes.toString().split(" ");
    const { text } = parseGlob(written) ?? {};
    if (text === undefined || !/^[a-z\d_.-]{1,64}$/.test(subject)) return;
    const glob = new Glob(text);
    const expected = globMatches(text, subject) || (text.startsWith("*.") && globMatches(text.slice(2), subject));
    assert.equal(glob.matches(subject), expected);
    if (expected) assert.ok(subject.endsWith(glob.domain));
  },
};

const MATCHER = `
local function all(subject, pattern)
  return { tostring(subject:find(pattern)), tostring(subject:match(pattern)), tostring(subject:gmatch(pattern)()), (subject:gsub(pattern, "<%0>")) }
end
function route(conn)
  local fine, found = pcall(all, conn.domain, conn.user)
  return fine and { table.concat(found, " ") } or "reject"
end`;
const QUESTION = { source: PLACES[0], listenPort: 1, port: 1, alpn: [], imagined: true };
let script;

export const lua = {
  files: "policy/lua/patterns policy/lua/comments",
  seeds: [
    "^(%w+)%.(.-)[^%d]*$\nwww.example.com",
    "%b()%f[%a](a?)%1()\n(a)aa",
    "a*a*a-b\naaaaaaaaaaaaaaaaaaaaaaaa",
    "--[=[a]=] '--' --b\n[[c]]",
  ],
  check(bytes) {
    const text = bytes.toString();
    const blanked = blankComments(text);
    assert.ok(blanked.length === text.length && blanked.split("\n").length === text.split("\n").length);
    const [user, subject = ""] = text.split("\n");
    script ??= compileRouteScript(MATCHER, "file");
    const answer = script.route({ ...QUESTION, user, name: subject }, []);
    if (answer.kind !== "error") return;
    assert.doesNotMatch(answer.problem, /the interpreter failed/);
    script = undefined;
  },
};
