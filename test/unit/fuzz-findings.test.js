// Inputs that a parser once got wrong.
import assert from "node:assert/strict";
import { test } from "node:test";
import dnsPacket from "dns-packet";
import { parseArguments } from "../../dist/cli/arguments.js";
import { SettingsError } from "../../dist/config/settings-error.js";
import { Ip } from "../../dist/net/ip.js";
import { answersQuestion, readQuery } from "../../dist/protocol/dns.js";
import { parseRequestHead } from "../../dist/protocol/http.js";
import { firstBody } from "../../dist/protocol/netlink/message.js";

test("IPv6 has no octal, hexadecimal or padded IPv4 at its end, and no group of five digits", () => {
  for (const text of ["::ffff:092.0.2.1", "::ffff:010.0.0.1", "::ffff:0x7f.0.0.1", "::0x7f.0.0.1", "00001::"]) {
    assert.equal(Ip.parse(text), undefined, text);
  }
  assert.equal(String(Ip.parse("::FFFF:10.0.0.1")), "10.0.0.1");
});

test("a DNS answer has one question, of the very type that was asked for", () => {
  const encode = (type, ...questions) => dnsPacket.encode({ type, questions });
  // As letters, these two types would differ only in case.
  const [asked, other] = ["UNKNOWN_65", "UNKNOWN_97"].map((type) => ({ name: "example.com", type }));
  const query = readQuery(encode("query", asked));
  assert.ok(answersQuestion(encode("response", { ...asked, name: "EXAMPLE.com" }), query));
  assert.ok(!answersQuestion(encode("response", other), query));
  assert.ok(!answersQuestion(encode("response", asked, other), query));
});

test("a request's target may hold the byte 0xA0, as a UTF-8 à does", () => {
  const { value } = parseRequestHead(Buffer.from("GET /voilà HTTP/1.1\r\n\r\n"));
  assert.equal(Buffer.from(value.target, "latin1").toString(), "/voilà");
});

test("a scrap of a netlink message has no body", () => {
  assert.equal(firstBody(Buffer.of(24, 0, 0)).length, 0);
});

test("a control character in a path is escaped in a mistake's message", () => {
  assert.equal(new SettingsError("ca\v.pem: no such file").message, "ca\\u000b.pem: no such file");
});

test("an endless path leaves the place and the fix readable", () => {
  const { message } = new SettingsError(`a.ini:4: ${"r".repeat(60_000)}: no such file; check the path`);
  assert.match(message, /^a\.ini:4: r{1,900}\.\.\.r{1,900}: no such file; check the path$/);
});

test("an endless run of short flags is refused, unless it is for the program to run", () => {
  const word = `-${"*".repeat(60_000)}`;
  assert.throws(() => parseArguments([word]), /is too long; put a space/);
  assert.deepEqual(parseArguments(["run", "--", "cc", word]).program, ["cc", word]);
});
