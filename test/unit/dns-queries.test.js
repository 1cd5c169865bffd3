import assert from "node:assert/strict";
import { test } from "node:test";
import packet from "dns-packet";
import fc from "fast-check";
import { readReverseName } from "../../dist/dns/local-names.js";
import { Ip } from "../../dist/net/ip.js";
import { rejectsName } from "../../dist/policy/rejected-names.js";
import { readQuery } from "../../dist/protocol/dns.js";
import { fitToUdp, makeAnswer, withoutExtraAddresses } from "../../dist/protocol/dns-answers.js";
import { tempFile } from "../support/files.js";
import { configOf } from "../support/settings.js";

const questions = [{ name: "www.example.net", type: "MX" }];
const QUERY = packet.encode({ id: 1, questions, additionals: [{ name: ".", type: "OPT", udpPayloadSize: 512 }] });

test("a name is denied only if no flow to it could pass", async (t) => {
  const cases = [
    ["dst domain example.net reject", true],
    ["default reject", true],
    ["default reject", false, "must be named"],
    ["default reject\ndst domain example.net reject", true, "must be named"],
    ["dst domain example.net and dst port 443 reject", false],
    ["dst domain example.net and network udp reject", false],
    ["dst domain example.net reject\ndst port 65535 direct!", false],
    ["dst domain example.net reject\ndst port 1-100 direct!\ndst port 1-99 reject!!", false],
    ["dst domain example.net reject\ndst port 25 direct", true],
    ["dst domain example.net reject\nnetwork udp direct!", false],
    ["default reject\nlisten port 2081 direct", false],
    ["default reject\nuser nina direct", false],
    ["dst domain example.net reject\nsrc ip 192.0.2.2 direct!", false],
    ["dst domain example.net reject\nsrc ip 192.0.2.3 direct!", true],
  ];
  for (const [text, expected, mustBeNamed] of cases) {
    const { rules } = await configOf(["--policy", tempFile(t, "rules", text)]);
    assert.equal(rejectsName(rules, "www.example.net", Ip.parse("192.0.2.2"), Boolean(mustBeNamed)), expected, text);
  }
});

test("reverse names give an address, or the start of a network", () => {
  const read = (name) => Object.values(readReverseName(name) ?? {}).join(" ");
  assert.equal(read("9.2.0.192.in-addr.arpa"), "192.0.2.9 true");
  assert.equal(read("lb._dns-sd._udp.0.1.168.192.in-addr.arpa"), "192.168.1.0 false");
  assert.equal(read("d.f.ip6.arpa"), "fd00:: false");
  assert.equal(read(`1.${"0.".repeat(31)}ip6.arpa`), "::1 true");
  for (const name of ["300.in-addr.arpa", "home.arpa", "example.net"]) assert.equal(read(name), "");
});

test("a query that is cut short anywhere is malformed", () => {
  assert.equal(readQuery(QUERY).name, "www.example.net");
  for (let length = 0; length < QUERY.length; length++) assert.equal(readQuery(QUERY.subarray(0, length)), undefined);
});

test("no damage to a query or an answer throws", () => {
  const answer = packet.encode({
    type: "response",
    questions,
    answers: [{ name: "www.example.net", type: "TXT", data: Array(3).fill("x".repeat(200)) }],
    additionals: [{ name: "mx.example.net", type: "A", data: "192.0.2.1" }],
  });
  const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 });
  const damage = (bytes, list) =>
    list.reduce((copy, [at, byte]) => copy.fill(byte, at % 44, (at % 44) + 1), Buffer.from(bytes));
  fc.assert(
    fc.property(changes, (list) => {
      const query = readQuery(damage(QUERY, list));
      if (query) assert.ok(makeAnswer(query, 0).includes(query.bytes.subarray(12, query.questionEnd)));
      assert.ok(fitToUdp(withoutExtraAddresses(damage(answer, list)), readQuery(QUERY)).length <= 512);
    }),
    { numRuns: 3000 },
  );
});
