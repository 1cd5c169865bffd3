import assert from "node:assert/strict";
import { readFileSync, symlinkSync } from "node:fs";
import https from "node:https";
import { join } from "node:path";
import { test } from "node:test";
import {
  listen,
  local,
  makeCertificate,
  noise,
  sha256,
  startOrigin,
  startSite,
  tempDir,
  watchDescriptors,
} from "../support/index.js";
import {
  ask,
  basic,
  connectHttp2,
  connectHttps,
  head,
  readResponse,
  startExit,
  tunnel,
} from "../support/proxy-client.js";

async function request(t, exit, text) {
  const wire = await connectHttps(t, exit);
  wire.write(text);
  return readResponse(wire).finally(() => wire.close());
}

test("a folder is served as a web site, and nothing outside it or hidden in it", async (t) => {
  const pages = { "www/index.html": "home", "www/a b/index.html": "inner", "www/big.bin": noise(1e6) };
  const top = tempDir(t, { ...pages, private: "PRIVATE", "www2/x": "PRIVATE", "www/.git/config": "PRIVATE" });
  const links = { out: "../private", up: "..", twin: "../www2", git: ".git", "same.html": "index.html", loop: "loop" };
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(top, "www", name));
  await local.must(["mkfifo", join(top, "www/pipe")]);
  const exit = await startExit(t, ["--decoy", join(top, "www")]);
  const released = watchDescriptors(exit);
  const get = (path, ...lines) => request(t, exit, head(`GET ${path}`, "Host: exit.test", ...lines));

  for (const [path, body] of [
    ["/", "home"],
    ["/?a/b", "home"],
    ["/a%20b/", "inner"],
    ["/same.html", "home"],
  ]) {
    assert.equal((await get(path)).body, body);
  }
  assert.match((await get("//a%20b")).head, /^HTTP\/1.1 301 .*Location: \/a%20b\/\r/s);
  const [, modified] = /Last-Modified: (.*)\r/.exec((await get("/")).head);
  assert.equal((await get("/", `If-Modified-Since: ${modified}`)).status, 304);
  const escapes = [
    "/../private",
    "/%2e%2e/private",
    "/..%2fprivate",
    "/a%20b/../../private",
    "/..\\private",
    "/%252e%252e/private",
  ];
  escapes.push("/%c0%ae%c0%ae/private", "/index.html%00", "/%", `/${top}/private`, "/.git/config", "/%2egit/config");
  escapes.push("/out", "/up", "/up/private", "/twin/x", "/git/config", "/loop", "/pipe", `/${"a".repeat(5000)}`);
  for (const path of escapes) assert.equal((await get(path)).status, 404, path);

  const session = await connectHttp2(t, exit);
  assert.ok((await (await ask(session, { ":path": "/big.bin" })).wire.readAll()).equals(noise(1e6)));
  assert.equal((await ask(session, { ":path": "/big.bin", ":method": "HEAD" })).headers["content-length"], "1000000");
  (await ask(session, { ":path": "/big.bin" })).wire.close();
  session.close();
  await released();
});

test("no password, a wrong one and a made-up method all get what a web server would say", async (t) => {
  const site = await startOrigin(t);
  const exit = await startExit(t, ["--decoy", tempDir(t, { "index.html": "home" }), "--allow-dest", "127.0.0.1"]);
  const seen = async (...args) => JSON.stringify(await request(t, exit, head(...args))).replace(/Date: .*?GMT/, "");
  for (const line of [
    `CONNECT ${site.address}`,
    "CONNECT nonsense",
    `GET http://${site.address}/`,
    "GET /",
    "BREW /",
  ]) {
    const plain = await seen(line);
    assert.doesNotMatch(plain, /proxy|turnout|407/i);
    assert.equal(await seen(line, `Proxy-Authorization: ${basic("nina:wrong")}`), plain);
  }
  const session = await connectHttp2(t, exit);
  const { status, headers, wire } = await tunnel(session, site.address, "nina:wrong");
  assert.equal(status, 405);
  assert.doesNotMatch(JSON.stringify(headers) + (await wire.readAll()), /proxy|turnout/i);
  assert.equal(site.accepted.length, 0);
  assert.equal((await tunnel(session, site.address)).status, 200);
});

test("a URL is mirrored, and no request can steer to another host", async (t) => {
  const [site, other] = await Promise.all([startSite(t), startOrigin(t)]);
  const exit = await startExit(t, ["--decoy", site.url]);
  const steering = [
    `Host: ${other.address}`,
    `X-Forwarded-Host: ${other.address}`,
    `Proxy-Authorization: ${basic("a:b")}`,
  ];
  for (const target of ["/", `//${other.address}/`, `/@${other.address}`, `https://${other.address}/`]) {
    assert.equal((await request(t, exit, head(`GET ${target}`, ...steering))).body, "hello");
  }
  for (const line of [`GET @${other.address}/`, `GET http://${other.address}/`, `CONNECT ${other.address}`]) {
    assert.match((await request(t, exit, head(line))).head, /^HTTP\/1.1 4/);
  }
  const session = await connectHttp2(t, exit);
  const posted = session.request({ ":method": "POST", ":authority": other.address }).end(noise(2e5));
  assert.equal((await posted.toArray()).join(""), sha256(noise(2e5)));
  for (const { headers } of site.requests)
    assert.doesNotMatch(JSON.stringify(headers), new RegExp(`${other.port}|proxy`));
  assert.equal(other.accepted.length, 0);

  site.stop();
  const down = await request(t, exit, head("GET /"));
  assert.equal(down.status, 502);
  assert.doesNotMatch(down.head + down.body, /proxy|turnout|127/i);
  await exit.waitForLog("check --decoy");
});

test("a mirrored HTTPS site is verified, and its redirects stay on the mirror", async (t) => {
  const site = await startOrigin(t);
  const plain = await startExit(t, ["--decoy", `http://${site.address}`]);
  for (const [given, passed] of Object.entries({ "//next": "/next", "": "/", "?a": "/?a" })) {
    const answer = request(t, plain, head("GET /"));
    const location = `Location: http://${site.address}${given}`;
    (await site.accept()).end(`HTTP/1.1 302 Found\r\n${location}\r\nContent-Length: 0\r\n\r\n`);
    assert.equal(/Location: (.*)\r/.exec((await answer).head)[1], passed);
  }

  const secure = await startExit(t, ["--decoy", `https://127.0.0.1:${plain.port}`]);
  assert.equal((await request(t, secure, head("GET /"))).status, 502);
  await secure.waitForLog(/decoy.*certificate/);
});

test("a mirrored site is verified by the roots of this host", async (t) => {
  const { cert, key } = await makeCertificate(t, "localhost");
  const pems = { cert: readFileSync(cert), key: readFileSync(key) };
  const web = https.createServer(pems, (_, response) => response.end("home"));
  const site = await listen(t, (socket) => web.emit("connection", socket));
  const exit = await startExit(t, ["--decoy", `https://localhost:${site.port}`], { env: { SSL_CERT_FILE: cert } });
  assert.equal((await request(t, exit, head("GET /"))).status, 200);
});
