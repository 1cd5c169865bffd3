import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseArguments } from "../../../dist/cli/arguments.js";
import { parseAuthFile } from "../../../dist/config/auth-file.js";
import { parseIni } from "../../../dist/config/ini.js";
import { loadListeners } from "../../../dist/config/listeners.js";
import { readTable } from "../../../dist/config/option.js";
import { OPTIONS } from "../../../dist/config/options.js";
import { loadSettings } from "../../../dist/config/settings.js";
import { SettingsError } from "../../../dist/config/settings-error.js";
import { decodeText } from "../../../dist/config/text-file.js";
import { parseTokenFile } from "../../../dist/config/token-file.js";
import { parseUpstreamList, readUpstream } from "../../../dist/config/upstream-list.js";
import { entriesOfUrl } from "../../../dist/config/upstream-url.js";
import { parseUrl } from "../../../dist/config/url.js";
import { Warnings } from "../../../dist/config/warnings.js";
import { PROTOCOLS } from "../../../dist/upstream/protocols.js";
import { readWireGuardFile } from "../../../dist/upstream/wireguard/file.js";
import { interfaceText, peerText } from "../../../dist/upstream/wireguard/wg-text.js";
import { projectPath } from "../../support/files.js";
import { unlessRefused } from "../oracles.js";

/** A sample's settings, with those that it only shows in comments. */
const sample = (name) =>
  readFileSync(projectPath("conf", name), "utf8")
    .replace(/^[#;] ?(?=[\w -]+ = |\[)/gm, "")
    .replace(/^[#;].*\n/gm, "");
const ofText = (check) => (bytes, folder) => unlessRefused(() => check(decodeText(bytes, "file"), folder));
const fail = (problem) => {
  throw new SettingsError(problem);
};
/** No input may lead to a file outside the fuzzer's folder. */
const staysInside = (value) => !/^\s*\/|\.\./.test(value);
const DEFAULTS = readTable(OPTIONS, [], new Warnings());

export const ini = {
  files: "config/ini config/text-file",
  seeds: [
    'a = 1 ; c\n[s\\]] # c\npassword = "x\\"" y\nb: \'q\' #c\nc = d\\\n e\\x0041\\n\r\n',
    Buffer.from("\ufeffpassword=a #b\\q", "utf16le"),
  ],
  check: ofText((text) => {
    const entriesIn = (written) =>
      parseIni(written, "file", new Warnings(), (key) => key === "password").flatMap(({ entries }) => entries);
    const [line] = text.split("\n");
    if (line.length < 20_000) assert.equal(entriesIn(`password = "${line.replace(/["\\]/g, "\\$&")}"`)[0].value, line);
    if (/^[^"'\\]{1,20000}$/.test(line)) assert.equal(entriesIn(`password = ${line}`)[0].value, line.trim());
    for (const { line, value } of entriesIn(text))
      assert.ok(line <= text.split("\n").length && value.length <= text.length);
  }),
};

export const logins = {
  files: "config/auth-file config/token-file",
  seeds: ["# users\nann:secret #1\nbob : $apr1$x:y\n", "# token\n0123456789abcdef0123\n"],
  check: ofText(async (text) => {
    assert.match((await unlessRefused(() => parseTokenFile(text, "file"))) ?? "x".repeat(16), /^[!-~]{16,512}$/);
    const users = parseAuthFile(text, "file", new Warnings());
    assert.deepEqual(parseAuthFile([...users].map((pair) => pair.join(":")).join("\n"), "file", new Warnings()), users);
  }),
};

export const settings = {
  files: "config/settings config/option config/values",
  seeds: [...sample("turnout.ini").match(/(?:.*\n){1,4}/g), "[turnout]\nsetup = yes\nlan = lan0\nlog level = 3\n"],
  check(bytes, folder) {
    writeFileSync(join(folder, "turnout.ini"), bytes);
    const environment = { TURNOUT_CONFIG: join(folder, "turnout.ini") };
    return unlessRefused(() => loadSettings(new Map(), environment, new Warnings()));
  },
};

const SOME_VALUE = { PORT: "80-82", CIDR: "10.0.0.1/8", IP: "::1", ADDRESS: "[::1]:80", URL: "http://a:b@:80", N: "2" };

export const flags = {
  files: "cli/arguments config/listeners config/url",
  seeds: [
    ...Object.values(OPTIONS).map((option) =>
      `--${option.flag} ${option.kind === "switch" ? "" : (option.default ?? SOME_VALUE[option.valueName] ?? "a")}`.trim(),
    ),
    ...[
      "run -p=1 -- ls -l",
      "explain --port 1 example.com",
      "policy get --dst-domain a",
      "help check",
      "--no-allow-direct",
      "policy",
      "--test-url https://example.com:1/a,http://[::1]",
      "--stats-bind ./a",
      "-u socks5://a:1,http://b:2",
    ],
    ...["socks5://a:b@[::1]:1", "https://a:b@:443?cert=a&key=b", "dns://:53", "tproxy://:1"].map(
      (url) => `--listen ${url}`,
    ),
  ],
  check: (bytes) =>
    unlessRefused(async () => {
      const { command, flags } = parseArguments(bytes.toString().split(" ", 200));
      readTable(command.options, [flags], new Warnings());
      const given = readTable(OPTIONS, [flags], new Warnings());
      if (given.listen.every(({ query }) => query.flat().every(staysInside)))
        await loadListeners(given, [], new Warnings());
    }),
};

export const upstreams = {
  files: "config/upstream-list config/upstream-url config/section-fields config/upstream-udp config/probe-targets",
  seeds: [
    ...sample("proxy.ini").split(/^(?=\[)/m),
    "url = http://a:1\nudpgw = 7300\nudpgw framing = badvpn\ntest url = http://a/\ntest dns = ::1\nvia = b\n",
    ...PROTOCOLS.flatMap(({ names: [name], keys }) => [
      `url = ${name}://:secret@example.com:1?warm=1#tag\n`,
      `[a]\nprotocol = ${name}\naddress = 1\n${Object.keys(keys)
        .map((key) => `${key} = true\n`)
        .join("")}`,
    ]),
  ],
  check: ofText(async (text, directory) => {
    for (const section of parseUpstreamList(text, "file", new Warnings())) {
      const inUrls = section.entries
        .filter(({ key, value }) => key === "url" && parseUrl(value))
        .flatMap(({ value }) => entriesOfUrl(parseUrl(value), 1, fail));
      if (![...section.entries, ...inUrls].every(({ value }) => staysInside(value))) continue;
      const { tag = "a", maxWaitMs } = await readUpstream(
        section,
        { directory, place: String },
        DEFAULTS,
        new Warnings(),
      );
      assert.ok(/^\P{Cc}+$/u.test(tag) && maxWaitMs > 0);
    }
  }),
};

const keyOf = (word) => Buffer.alloc(32, word).toString("base64");
const wireGuardIn = (text, role) =>
  readWireGuardFile(
    { path: "file", text, sections: (isSecret) => parseIni(text, "file", new Warnings(), isSecret) },
    role,
    { fail: (_line, problem) => fail(problem), warn() {} },
  ).device;

export const wireguard = {
  files: "upstream/wireguard/file upstream/wireguard/keys",
  seeds: ["Endpoint = example.com:1", `[Peer]\nPublicKey = ${keyOf("d")}\nAllowedIPs = 10.1.0.0/16`].map(
    (
      end,
    ) => `[Interface]\nPrivateKey = ${keyOf("a")}\nAddress = 10.0.0.2/24, fd00::2\nDNS = ::1, lan, ~x\nMTU = 1400\nFwMark = off\nPostUp = x
[Peer]\nPublicKey = ${keyOf("b")}\nPresharedKey = ${keyOf("c")}\nAllowedIPs = 10.0.0.0/16, ::/0\nPersistentKeepalive = 25\n${end}\n`,
  ),
  check: ofText(async (text) => {
    await unlessRefused(() => wireGuardIn(text, "listener"));
    const device = wireGuardIn(text, "upstream");
    const written = (each) =>
      `${interfaceText(each, 1)}Address = ::1\n${each.peers.map((peer) => peerText(peer)).join("")}`;
    assert.equal(written(wireGuardIn(written(device), "upstream")), written(device));
  }),
};
