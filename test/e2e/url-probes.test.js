import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { test } from "node:test";
import {
  eventually,
  listen,
  makeCertificate,
  needs,
  runTurnout,
  startInFront,
  startSocksUpstream,
  tempFile,
  watchDescriptors,
} from "../support/index.js";

const PASSED = /upstream u\d+: delay/;

async function startWeb(t, status, certificate) {
  const paths = [];
  const answer = (request, response) => {
    paths.push(request.url);
    // A body that never ends must not hold up a probe.
    response.writeHead(status).write("x");
  };
  const web = certificate
    ? https.createServer({ cert: readFileSync(certificate.cert), key: readFileSync(certificate.key) }, answer)
    : http.createServer(answer);
  return { ...(await listen(t, (socket) => web.emit("connection", socket))), paths };
}

const probing = (t, upstream, lines, env) =>
  startInFront(t, [upstream], ["--probe", 0.05, "--log-level", "debug"], { lines, env });

test("a test url is requested through the upstream in place of the DNS probe, and leaks nothing", async (t) => {
  const web = await startWeb(t, 200);
  const upstream = await startSocksUpstream(t, { connectTo: web });
  const turnout = await probing(t, upstream, ["test url = http://probe.test/health?a=1"]);
  await turnout.waitForLog(PASSED);
  const released = watchDescriptors(turnout);
  await eventually(() => web.paths.length > 20);
  await released();
  assert.deepEqual(
    [web.paths[0], upstream.requests[0].host, upstream.requests[0].port],
    ["/health?a=1", "probe.test", 80],
  );
  assert.equal(upstream.probes.length, 0);
});

test("an error status fails the probe and is logged, unless another target answers", async (t) => {
  const [broken, working] = await Promise.all([startWeb(t, 503), startWeb(t, 302)]);
  const upstream = await startSocksUpstream(t);
  await (await probing(t, upstream, [`test url = http://${broken.address}/`])).waitForLog("the site answered 503");
  const turnout = await probing(t, upstream, [`test url = http://${broken.address}/, http://${working.address}/`]);
  await turnout.waitForLog(PASSED);
  assert.doesNotMatch(turnout.stderr, /failed its probe/);
});

test("an https probe verifies the certificate and its name, by the roots of this host", needs("openssl"), async (t) => {
  const certificate = await makeCertificate(t, "probe.test");
  const upstream = await startSocksUpstream(t, { connectTo: await startWeb(t, 200, certificate) });
  const trusting = { SSL_CERT_FILE: certificate.cert };
  await (await probing(t, upstream, ["test url = https://probe.test/"], trusting)).waitForLog(PASSED);
  await (await probing(t, upstream, ["test url = https://other.test/"], trusting)).waitForLog(
    /failed its probe.*altnames/,
  );
  await (await probing(t, upstream, ["test url = https://192.0.2.1/"], trusting)).waitForLog(
    /failed its probe.*altnames/,
  );
  await (await probing(t, upstream, ["test url = https://probe.test/"])).waitForLog(/failed its probe.*self-signed/);
});

test("a refused DNS probe is logged with the setting that avoids it", async (t) => {
  const upstream = await startSocksUpstream(t, { probe: { refuse: 2 } });
  await (await probing(t, upstream, [])).waitForLog(/not allowed by its rules.*"test url"/);
});

test("a bad test url is refused without showing a password", async (t) => {
  const list = tempFile(t, "list.ini", "address = 1080\nprotocol = socks5\ntest url = http://me:hunter2@a.test/\n");
  const { status, stderr } = await runTurnout(["--list", list, "check", "--no-bind"]);
  assert.equal(status, 1);
  assert.match(stderr, /list.ini:3: test url: .*expected an http/);
  assert.doesNotMatch(stderr, /hunter2/);
});
