import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { makeCertificate, needs, runTurnout, startSocksUpstream, tempFile } from "../support/index.js";
import { cachedIn, sending, startListSite, subscribe } from "../support/list-site.js";

const LIST = "ads.test\ntracker.test\n";
const redirect = (response, location) => response.writeHead(302, { location }).end();
const raw = (text) => (response) => response.socket.end(text);

test("whatever is wrong with a download, the last good copy stays, and the log says why", async (t) => {
  const packed = gzipSync("other.test\n".repeat(1000));
  const faults = [
    [(response) => response.writeHead(404).end("other.test\n"), "answered 404 Not Found; check the URL"],
    [(response) => response.writeHead(206).end("other.test\n"), "answered 206"],
    [(response) => response.writeHead(304).end(), "answered 304"],
    [sending(""), "no entry that can be used"],
    [sending("# nothing today\n"), "no entry that can be used"],
    [sending("<!DOCTYPE html>\nother.test\n"), "it is a web page"],
    [raw("HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\nother.test\n"), "cut short:"],
    [raw("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 99\r\n\r\nother.test\n"), "cut short:"],
    [raw("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nb\r\nother.test\n\r\n"), "cut short:"],
    [
      raw("HTTP/1.1 200 OK\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\nb\r\nother.test\n\r\n"),
      "cut short:",
    ],
    [raw("HTTP/1.0 200 OK\r\n\r\nother.test\n"), "does not say where it ends"],
    [raw("other.test\n"), "gave no answer"],
    [sending(packed.subarray(0, -4)), "gzip data is cut"],
    [raw("HTTP/1.1 200 OK\r\nContent-Length: 999999999\r\n\r\n"), "larger than 128 MiB"],
    [sending(Buffer.concat(Array(129).fill(gzipSync(Buffer.alloc(2 ** 20, "\n"))))), "larger than 128 MiB"],
    [(response) => redirect(response, "file:///list"), "redirected to no web address"],
    [(response) => redirect(response, "http://127.0.0.2:9/"), "--allow-dest 127.0.0.2"],
  ];
  const answers = [sending(LIST), ...faults.map(([answer]) => answer)];
  const site = await startListSite(t, (response) => answers.shift()?.(response));
  const turnout = await subscribe(t, `dst list ${site.url} every 0.02s reject`);
  for (const [index, [, cause]] of faults.entries()) {
    const line = await turnout.waitForLog("cannot download", index + 1);
    assert.ok(line.includes(cause) && line.includes("last good copy stays"), `fault ${index}: ${line}`);
  }
  assert.deepEqual([await turnout.rejects("ads.test"), await turnout.rejects("other.test")], [true, false]);
  assert.deepEqual(
    cachedIn(turnout.state).map((path) => readFileSync(path, "utf8").endsWith(LIST)),
    [true],
  );
  await turnout.metrics.reach({
    [`turnout_list_entries{list="${site.url}"}`]: 2,
    [`turnout_list_download_failures_total{list="${site.url}"}`]: faults.length,
  });
  assert.match((await turnout.api.get("events")).events.find(({ kind }) => kind === "list").message, /404/);

  site.answer = sending(gzipSync(packed), { "content-encoding": "gzip" });
  site.requests.at(-1).socket.destroy();
  await turnout.waitForLog("downloaded http", 2);
  assert.deepEqual([await turnout.rejects("ads.test"), await turnout.rejects("other.test")], [false, true]);
  assert.deepEqual(turnout.lines("reloaded"), []);
});

test("credentials go to their own origin alone, and no secret of a URL is shown or stored", async (t) => {
  const mirror = await startListSite(t, sending(LIST));
  const site = await startListSite(t, (response, { url }) => redirect(response, url === "/loop" ? url : mirror.url));
  const at = `http://me:hunter%402@${site.address}`;
  const urls = [`${at}/list?key=hunter3`, `${at}/list?key=hunter4`, `${at}/loop`];
  const turnout = await subscribe(t, urls.map((url) => `dst list ${url} reject`).join("\n"));
  await turnout.waitForLog("redirected more than 5 times");
  await turnout.metrics.reach({ [`turnout_list_entries{list="${site.url} (2)"}`]: 2 });
  const [{ url, headers }] = site.requests;
  assert.deepEqual([url, headers.authorization], ["/list?key=hunter3", `Basic ${btoa("me:hunter@2")}`]);
  assert.equal(mirror.requests[0].headers.authorization, undefined);
  const stored = cachedIn(turnout.state).map((path) => readFileSync(path, "utf8"));
  const events = JSON.stringify(await turnout.api.get("events"));
  assert.doesNotMatch([turnout.stderr, await turnout.metrics.page(), events, ...stored].join(), /hunter/);
});

test("https is verified, and never redirected to http", needs("openssl"), async (t) => {
  const certificate = await makeCertificate(t, "lists.test");
  const answer = (response, { url }) =>
    url === "/down" ? redirect(response, "http://lists.test/") : response.end(LIST);
  const upstream = await startSocksUpstream(t, { connectTo: await startListSite(t, answer, { certificate }) });
  const rules = ["lists.test/", "other.test/", "lists.test/down"].map((rest) => `dst list https://${rest} reject`);
  const turnout = await subscribe(t, rules.join("\n"), {
    upstreams: [upstream],
    env: { SSL_CERT_FILE: certificate.cert },
  });
  await turnout.waitForLog("downloaded https://lists.test/: 2 entries");
  await turnout.waitForLog(/certificate of other.test is not trusted.*altnames/);
  await turnout.waitForLog("redirected from https to http");
  assert.deepEqual([upstream.requests[0].host, upstream.requests[0].port], ["lists.test", 443]);
  const wary = await subscribe(t, rules[0], { upstreams: [upstream] });
  await wary.waitForLog(/not trusted: self-signed.*The list matches nothing/);
});

test("an https URL of a server without TLS is explained in plain words", async (t) => {
  const site = await startListSite(t, sending(LIST));
  const turnout = await subscribe(t, `dst list https://${site.address}/ reject`);
  await turnout.waitForLog(/TLS with \S+ failed: [a-z ]+; check the URL's scheme/);
});

test("a download takes the way that via names and no other, or else follows the rules", async (t) => {
  const site = await startListSite(t, sending(LIST));
  const upstreams = await Promise.all(
    [{}, {}, { refuse: 5 }].map((script) => startSocksUpstream(t, { connectTo: site, ...script })),
  );
  const [, second, refusing] = upstreams;
  const rules = [
    "dst domain barred.test reject",
    `dst list ${site.url}/refused via u${refusing.port} reject`,
    "dst list http://barred.test/ reject",
    "dst list http://usual.test/ reject",
    `dst list http://chosen.barred.test/ via u${second.port} reject`,
    `dst list ${site.url}/direct via direct reject`,
  ];
  const turnout = await subscribe(t, rules.join("\n"), { upstreams, args: ["--allow-direct"] });
  await turnout.waitForLog("downloaded http", 3);
  await turnout.waitForLog(`/refused through u${refusing.port}: cannot connect`);
  await turnout.waitForLog('a rule rejects it; "via TAG" or "via direct"');
  const hosts = upstreams.map(({ requests }) => [...new Set(requests.map(({ host }) => host))]);
  assert.deepEqual(hosts, [["usual.test"], ["chosen.barred.test"], ["127.0.0.1"]]);
  assert.deepEqual(site.requests.map(({ url }) => url).sort(), ["/", "/", "/list/direct"]);
});

test("when the site bars the best upstream, the next try takes another", async (t) => {
  const sites = [
    await startListSite(t, (response) => response.writeHead(403).end()),
    await startListSite(t, sending(LIST)),
  ];
  const upstreams = await Promise.all(sites.map((connectTo) => startSocksUpstream(t, { connectTo })));
  const turnout = await subscribe(t, "dst list http://lists.test/ every 0.1s reject", { upstreams });
  await turnout.waitForLog(`through u${upstreams[0].port}: the server answered 403`);
  await turnout.waitForLog("downloaded http://lists.test/");
});

test("via must name an upstream, and the same one for each rule with that URL", async (t) => {
  const check = async (rules) => {
    const args = ["--socks5", 9, "--state-dir", "none", "--policy", tempFile(t, "rules", rules), "check", "--no-bind"];
    const { status, stderr } = await runTurnout(args);
    return `${status} ${stderr}`;
  };
  const rule = (via) => `dst list http://lists.test/ via ${via} reject\n`;
  assert.match(await check(rule("tokyo")), /^1 .*rules:1: "via" names "tokyo", which is no upstream/);
  assert.match(await check(rule("direct") + rule("9")), /^1 .*rules:2: line 1 has another "via"/);
});
