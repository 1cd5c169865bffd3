import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { parseRuleFile } from "../../dist/config/rule-file.js";
import { Warnings } from "../../dist/config/warnings.js";
import { Ip, Prefix } from "../../dist/net/ip.js";
import { formatAction } from "../../dist/policy/action.js";
import { meets } from "../../dist/policy/rules.js";
import { tempFile } from "../support/files.js";
import { assertAcceptedOrPlaced, configOf, refusal } from "../support/settings.js";

const SEEDED = { seed: 20803, numRuns: 1000 };
const rulesOf = (lines, warnings = new Warnings()) => parseRuleFile(lines.join("\n"), "file", warnings);
const verdict = (rules, { ip, ...query } = {}) => formatAction(rules.match({ ...query, ip: ip && Ip.parse(ip) }));

test("a domain covers itself and the names below it, and no others", async () => {
  const rules = await rulesOf(["\tDST  Domain Example.COM.\tREJECT#why", "dst domain bücher.example reject"]);
  for (const name of ["example.com", "a.b.example.com", "xn--bcher-kva.example"]) {
    assert.equal(verdict(rules, { name }), "REJECT", name);
  }
  for (const name of ["com", "badexample.com", "example.com.evil.test", undefined]) {
    assert.equal(verdict(rules, { name }), "REQUIRE NOTHING", name);
  }
});

test("the root matches only flows with a name, and a network only its own family", async () => {
  const rules = await rulesOf([
    "dst domain . require named",
    "dst ip ::/0 require six",
    "dst ip 0.0.0.0/0 require four",
  ]);
  assert.equal(verdict(rules, { name: "a" }), "REQUIRE named");
  assert.equal(verdict(rules, { ip: "::" }), "REQUIRE six");
  assert.equal(verdict(rules, { ip: "::ffff:192.0.2.1" }), "REQUIRE four");
});

test("lines of one filter combine first, so a require after a direct still adds to the default", async () => {
  const rules = await rulesOf(["listen port 1 direct", "listen port 1 require c or b", "default require a"]);
  assert.equal(verdict(rules, { listenPort: 1 }), "REQUIRE a AND (b OR c)");
  assert.deepEqual(
    rules.trace({ listenPort: 1 }).rules.map(({ line, action }) => `${line} ${action.kind}`),
    ["3 require", "1 direct", "2 require"],
  );
});

test("a joined rule needs all its filters, in any order, and its parts alone say nothing", async () => {
  const rules = await rulesOf([
    "default direct",
    "dst port 8000-8999 AND User Nina and src ip 10.0.0.0/8 require a",
    "src ip 10.0.0.0/8 and dst port 8000-8999 and user Nina require b",
  ]);
  const query = { source: Ip.parse("::ffff:10.1.1.1"), user: "Nina", port: 8999 };
  assert.equal(verdict(rules, query), "REQUIRE a AND b");
  for (const change of [{ user: "nina" }, { user: undefined }, { port: 9000 }, { source: Ip.parse("11.0.0.1") }]) {
    assert.equal(verdict(rules, { ...query, ...change }), "DIRECT");
  }
});

test("a keyword is still good as a name", async () => {
  const rules = await rulesOf(["dst domain and require user or and", "user and and dst domain user reject"]);
  assert.equal(verdict(rules, { name: "and" }), "REQUIRE (and OR user)");
  assert.equal(verdict(rules, { name: "user", user: "and" }), "REJECT");
});

test("an upstream must meet every group, and meets nothing but a require", async () => {
  const action = (await rulesOf(["default require a", "default require b or c"])).match({});
  const met = ["ab", "ac", "a", "bc", "AB"].map((names) => meets(action, new Set(names)));
  assert.deepEqual(met, [true, true, false, false, false]);
  assert.equal(meets((await rulesOf([])).match({}), new Set()), true);
  assert.equal(meets({ kind: "reject", priority: 0 }, new Set()), false);
});

test("a bad rule names its line and what is expected", async () => {
  for (const [line, expected] of [
    ["dst host a direct", /"dst host" is not valid; expected a filter/],
    ["nina:hunter2", /"nina:\.\.\." is not valid/],
    ["listen port 0 direct", /expected a port/],
    ["dst ip 10.0.0.0/33 direct", /expected an address or a network/],
    ["dst ip", /expected an address or a network/],
    ["dst domain a..*.com direct", /covers the names below it/],
    ["dst domain é.example/path direct", /expected a name/],
    ["src ip laptop direct", /after "src ip" expected an address or a network/],
    ["dst port 90-80 direct", /one range as in/],
    ["dst port 80,443 direct", /expected one port/],
    ["dst port 1-65536 direct", /expected one port/],
    ["user", /after "user" expected a name/],
    ["user nina:hunter2 direct", /^file:3: after "user" expected a name without its password$/],
    ["dst port 1 and", /^file:3: expected a filter/],
    ["dst port 1 and reject", /"reject" is not valid; expected a filter/],
    ["dst port 1 and default reject", /leave out "and default"/],
    ["dst port 1 and user a and dst port 2 reject", /takes one "dst port".*a rule for each/],
    ["default and user a reject", /expected an action/],
    ["default", /expected an action/],
    ["default require", /expected a capability/],
    ["default require a or", /after "or" expected a capability/],
    ["default require a and b", /write the rule twice/],
    ["default reject!!!!!!", /at most 5/],
    ["default direct !", /expected the end of the line/],
  ]) {
    const message = await refusal(() => rulesOf(["# note", "", line]));
    assert.match(message, /^file:3: /);
    assert.match(message, expected);
  }
  const many = Array.from({ length: 300 }, (_, index) => `default require c${index}`);
  assert.match(await refusal(() => rulesOf(many)), /^file:257: /);
  const ranges = Array.from({ length: 1100 }, (_, index) => `dst port 1-${index + 2} direct`);
  assert.match(await refusal(() => rulesOf(ranges)), /^file:1025: .*port ranges/);
});

test("host bits and leading zeros are read as moproxy's users meant, with a warning", async () => {
  const warnings = new Warnings();
  const rules = await rulesOf(["dst ip 10.1.2.3/8 direct", "dst ip 011.0.0.010 reject"], warnings);
  assert.deepEqual([verdict(rules, { ip: "10.9.9.9" }), verdict(rules, { ip: "11.0.0.10" })], ["DIRECT", "REJECT"]);
  assert.deepEqual(warnings.list(), [
    "file:1: 10.1.2.3/8 has host bits set and is read as 10.0.0.0/8",
    "file:2: 011.0.0.010 has leading zeros and is read as 11.0.0.10/32",
  ]);
});

test("settings that cannot work together are warned of", async (t) => {
  const list = ["a", "b"].map((name) => `[${name}]\nprotocol = direct\ncapabilities = ${name}\n`).join("");
  const warningsOf = async (rules, ...args) => {
    const files = ["--list", tempFile(t, "list", list), "--policy", tempFile(t, "rules", rules)];
    return (await configOf([...files, ...args])).warnings.join("\n").replaceAll(/^\S*\/rules:/gm, "");
  };
  assert.match(
    await warningsOf("\ndst ip ::1 require A"),
    /^2: no upstream meets REQUIRE A, so these connections fail/,
  );
  assert.match(await warningsOf("default require c", "--allow-direct"), /^1: .* go direct/);
  assert.match(await warningsOf("default require a\ndst ip ::1 require b"), /^2: no upstream meets REQUIRE a AND b/);
  assert.match(await warningsOf("default require c\ndst ip ::1 require b"), /^1: [^\n]*$/);
  assert.equal(await warningsOf("default require a\ndst ip ::1 require! b\ndst ip ::2 require c or a"), "");
  assert.match(await warningsOf("\ndst domain a direct"), /^2: .*never match a redirected.*--sniff/);
  assert.equal(await warningsOf("dst domain a direct", "--sniff", "80"), "");
  assert.equal(await warningsOf("dst domain a direct", "--remote-dns"), "");
  assert.match(
    await warningsOf("listen port 1 direct\nlisten port 2 direct", "-p", "1"),
    /^2: nothing listens on port 2/,
  );
  assert.match(
    await warningsOf("user a and listen port 2 direct", "-p", "1"),
    /^1: nothing listens.*\n1: .*add --auth/,
  );
  const users = ["--auth-file", tempFile(t, "users", "nina:secret")];
  assert.match(await warningsOf("user nina direct\nuser Nina direct", ...users), /^2: nobody can log in as "Nina".*$/);
  assert.match(await warningsOf("# none"), /there are no rules/);
  assert.match(await warningsOf("", "--keep-address", "a"), /without --remote-dns/);
  assert.match(await warningsOf("", "--allow", "::/0"), /open proxy/);
});

test("each of 100,000 rules is found, and other work goes on while they load", async () => {
  const nameOf = (index) => `host${index}.example`;
  const ipOf = (index) => new Ip(0x20010db8, index, 0, 0);
  const lines = Array.from({ length: 100_000 }, (_, index) => {
    return `${index % 2 ? `dst domain ${nameOf(index)}` : `dst ip ${ipOf(index)}/64`} require c${index % 7}`;
  });
  let turned = false;
  setImmediate(() => (turned = true));
  const rules = await rulesOf(lines);
  assert.ok(turned);
  for (let index = 0; index < lines.length; index++) {
    const query = { name: `www.${nameOf(index)}`, ip: ipOf(index) };
    assert.deepEqual(rules.match(query).groups, [[`c${index % 7}`]]);
  }
});

test("matching agrees with trying every rule in the documented order", () => {
  const name = fc
    .array(fc.constantFrom("a", "b", "ab"), { minLength: 1, maxLength: 3 })
    .map((labels) => labels.join("."));
  const ip = fc
    .constantFrom("10.0.0.1", "10.0.1.1", "138.0.0.1", "::1", "2001:db8::1", "2001:db8:0:1::1")
    .map(Ip.parse);
  const port = fc.integer({ min: 1, max: 3 });
  const user = fc.constantFrom("nina", "omar");
  const network = (kind, field, base) =>
    fc.tuple(ip, fc.nat(8)).map(([address, eighths]) => {
      const prefix = new Prefix(address, (address.bits * eighths) / 8);
      const text = `${kind} ${prefix.length === address.bits ? address : prefix}`;
      return { text, rank: base + prefix.length, matches: (query) => prefix.contains(query[field]) };
    });
  const kinds = [
    port.map((number) => ({
      text: `listen port ${number}`,
      rank: 100,
      matches: (query) => query.listenPort === number,
    })),
    network("src ip", "source", 200),
    user.map((who) => ({ text: `user ${who}`, rank: 400, matches: (query) => query.user === who })),
    fc.tuple(port, fc.nat(2)).map(([first, more]) => ({
      text: `dst port ${first}${more ? `-${first + more}` : ""}`,
      rank: 550 - 10 * more + first,
      matches: (query) => query.port >= first && query.port <= first + more,
    })),
    network("dst ip", "ip", 600),
    name.map((domain) => ({
      text: `dst domain ${domain}`,
      rank: 800 + domain.length,
      matches: (query) => `.${query.name}`.endsWith(`.${domain}`),
    })),
  ];
  const joined = (parts) => parts.map(({ text }) => text).join(" and ") || "default";
  // Ranks have three digits, so as text they sort by the most specific filter, then by the next.
  const filter = fc
    .shuffledSubarray(kinds, { maxLength: 3 })
    .chain((chosen) => fc.tuple(...chosen))
    .map((parts) => {
      const sorted = parts.toSorted((a, b) => a.rank - b.rank);
      const rank = String(sorted.map((part) => part.rank).reverse());
      return { text: joined(parts), shown: joined(sorted), rank, matches: (q) => parts.every((p) => p.matches(q)) };
    });
  const action = fc.record({
    kind: fc.constantFrom("require", "require", "direct", "reject"),
    priority: fc.constantFrom(0, 0, 0, 1, 5),
    needs: fc.constantFrom(["x"], ["y"], ["z"]),
  });
  const start = { kind: "require", priority: 0, needs: [] };
  const add = (held, next) => {
    if (next.priority < held.priority) return held;
    const sums = next.priority === held.priority && held.kind === "require" && next.kind === "require";
    return sums ? { ...next, needs: [...held.needs, ...next.needs] } : next;
  };
  const write = ({ kind, priority, needs }) => `${kind}${"!".repeat(priority)} ${kind === "require" ? needs : ""}`;
  const file = fc.array(fc.record({ filter, action }), { maxLength: 60, size: "max" });
  return fc.assert(
    fc.asyncProperty(
      file,
      fc.record({ listenPort: port, source: ip, user, port, ip, name }),
      async (written, query) => {
        const matching = written.filter((rule) => rule.filter.matches(query));
        const ranks = [...new Set(matching.map((rule) => rule.filter.rank))].sort();
        const { kind, priority, needs } = ranks
          .map((rank) => matching.filter((rule) => rule.filter.rank === rank).map((rule) => rule.action))
          .reduce((sum, actions) => add(sum, actions.reduce(add, start)), start);
        const groups = [...new Set(needs)].sort().map((need) => [need]);
        const rules = await rulesOf(written.map((rule) => `${rule.filter.text} ${write(rule.action)}`));
        assert.deepEqual(rules.match(query), kind === "require" ? { kind, priority, groups } : { kind, priority });
        const ordered = ranks.flatMap((rank) => matching.filter((rule) => rule.filter.rank === rank));
        assert.deepEqual(
          rules.trace(query).rules.map(({ line, filter }) => [line, filter]),
          ordered.map((rule) => [written.indexOf(rule) + 1, rule.filter.shown]),
        );
        const last = ordered.findLast((rule) => rule.action.priority === priority);
        assert.equal(rules.decidingLine(query, rules.match(query)), last && written.indexOf(last) + 1);
      },
    ),
    SEEDED,
  );
});

test("any line parses or is refused with its place", () => {
  const start = fc.constantFrom(
    "",
    "default",
    "dst ip",
    "dst domain",
    "listen port",
    "user",
    "src ip ::1 and",
    "dst port",
  );
  const word = fc.oneof(
    fc.constantFrom("require", "direct!", "or", "and", "user", "1-2", "#", "::/0", "1", ".", "constructor"),
    fc.string({ unit: "binary", maxLength: 5 }),
  );
  return fc.assert(
    fc.asyncProperty(start, fc.array(word, { maxLength: 5 }), (first, rest) =>
      assertAcceptedOrPlaced(() => rulesOf([[first, ...rest].join(" ")])),
    ),
    SEEDED,
  );
});
