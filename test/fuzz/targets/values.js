import assert from "node:assert/strict";
import { isIP, SocketAddress } from "node:net";
import { QUESTION } from "../../../dist/config/question.js";
import { SettingsError } from "../../../dist/config/settings-error.js";
import { parseUrl } from "../../../dist/config/url.js";
import { LISTING, readBody, readQuery, SINCE } from "../../../dist/gateway/api/input.js";
import { Refusal } from "../../../dist/gateway/api/refusal.js";
import { formatDestination, parseDestination } from "../../../dist/net/address.js";
import { Ip, Prefix } from "../../../dist/net/ip.js";
import { DEFAULT_TEMPLATE, destinationIn, parseTemplate } from "../../../dist/protocol/connect-udp/template.js";
import { parsePin } from "../../../dist/protocol/pin.js";
import { PLACES } from "../oracles.js";

export const addresses = {
  files: "net/ip net/address",
  seeds: [
    ...PLACES.map(formatDestination),
    "192.0.2.1",
    "10.0.0.0/8",
    "::ffff:192.0.2.1",
    "::192.0.2.1",
    "1:2:3:4:5:6:7:8",
    "fd00::/8",
  ],
  check(bytes) {
    const text = bytes.toString();
    const [ip, prefix, destination] = [Ip.parse(text), Prefix.parse(text), parseDestination(text, 1)];
    assert.equal(ip !== undefined, isIP(text) !== 0 && !text.includes("%"), `Node differs on ${text.slice(0, 80)}`);
    if (ip) {
      assert.deepEqual(Ip.parse(String(ip)), ip);
      assert.deepEqual(Ip.parse(new SocketAddress({ address: text, family: `ipv${isIP(text)}` }).address), ip);
    }
    if (prefix) assert.ok(Prefix.parse(String(prefix)).contains(Ip.parse(text.split("/")[0])));
    if (!destination) return;
    assert.match(formatDestination(destination), /^[\w.:[\]-]{1,260}$/);
    assert.deepEqual(parseDestination(formatDestination(destination)), destination);
  },
};

const WELL_KNOWN = parseTemplate(DEFAULT_TEMPLATE);

export const templates = {
  files: "protocol/connect-udp/template",
  seeds: [DEFAULT_TEMPLATE, "https://example.com/udp{?target_host,target_port}{&x}", ...PLACES.map(WELL_KNOWN.pathFor)],
  check(bytes) {
    const [template, to] = [parseTemplate(bytes.toString()), destinationIn(bytes.toString())];
    if (typeof template !== "string") assert.match(template.pathFor(PLACES[1]), /^\/[!"$-z|~]*2001%3Adb8[!"$-z|~]*$/);
    if (to) assert.deepEqual(destinationIn(WELL_KNOWN.pathFor(to)), to);
  },
};

export const pins = {
  files: "protocol/pin",
  seeds: [`sha256//${Buffer.alloc(32, 0xfe).toString("base64")}`, "ab".repeat(32), `sha256:${"ab:".repeat(31)}ab`],
  check(bytes) {
    const pin = parsePin(bytes.toString());
    if (pin) assert.deepEqual([parsePin(pin), Buffer.from(pin.slice(8), "base64").length], [pin, 32]);
  },
};

export const urls = {
  files: "config/url",
  seeds: ["socks5://ann:p%40ss@[::1]:1080/?tls&pin=a+b#tag", "wireguard:///etc/wg0.conf", "http://:a#b@example.com"],
  check(bytes) {
    const text = bytes.toString();
    const part = encodeURIComponent(text);
    const { username, password, query, fragment } = parseUrl(`x://${part}:${part}@h?${part}=${part}#${part}`);
    assert.deepEqual([username, password, ...query.flat(), fragment], Array(5).fill(text));
    const url = parseUrl(text);
    if (url) assert.ok(text.toLowerCase().startsWith(`${url.scheme}://`));
  },
};

const SHAPE = { tag: ["string"], seconds: ["number", "null", "undefined"] };

export const api = {
  files: "gateway/api/input config/question",
  seeds: [
    ...["search=a+b&sort=newest&limit=5", "after=7", '{"tag":"a","seconds":5}', '{"tag":"a","seconds":null}'],
    "destination=bücher.example:80&network=udp&src=::1&user=ann&listen-port=1&dst-ip=192.0.2.1&alpn=h2&alpn=h3",
  ],
  check(bytes) {
    const query = process.getBuiltinModule("node:querystring").parse(bytes.toString());
    const readings = [
      () => assert.ok(readQuery(LISTING, query).limit <= 1000),
      () => assert.ok(Number.isSafeInteger(readQuery(SINCE, query).after)),
      () => assert.ok(parseDestination(formatDestination(readQuery(QUESTION, query).destination))),
      () => assert.equal(typeof readBody(SHAPE, JSON.parse(bytes)).tag, "string"),
    ];
    for (const read of readings) {
      try {
        read();
      } catch (error) {
        if (![Refusal, SettingsError, SyntaxError].some((kind) => error instanceof kind)) throw error;
      }
    }
  },
};
