// Turnout's listeners, with clients that others wrote.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { SocksClient } from "socks";
import { pinOf } from "../../dist/protocol/pin.js";
import {
  assertEchoes,
  defer,
  eventually,
  freePort,
  local,
  needs,
  noise,
  sha256,
  startEcho,
  startSite,
  startTurnout,
  tempDir,
  tempFile,
  Wire,
} from "../support/index.js";
import { EXIT_LOGIN, startExit } from "../support/proxy-client.js";

const SIZE = 5_000_000;
const LOOPBACK = ["--allow-dest", "127.0.0.1,::1"];

/** Downloads, then uploads with a length and in chunks. */
async function assertCarries(t, site, flags) {
  const folder = tempDir(t, { up: noise(SIZE) });
  const curl = (...args) => local.must(["curl", "-fsS", ...flags, ...args], { cwd: folder });
  const url = `http://localhost:${site.port}`;
  await curl("-o", "down", `${url}/bytes/${SIZE}`);
  assert.ok(readFileSync(join(folder, "down")).equals(noise(SIZE)), String(flags));
  assert.equal(await curl("-T", "up", url), sha256(noise(SIZE)));
  assert.equal(await curl("-T", "up", "-H", "Transfer-Encoding: chunked", url), sha256(noise(SIZE)));
}

test("curl uses the main port in every way it knows", needs("curl"), async (t) => {
  const [{ address }, site] = await Promise.all([startTurnout(t, ["--allow-direct"]), startSite(t)]);
  for (const flags of [["--socks4"], ["--socks4a"], ["--proxy"], ["--proxytunnel", "--proxy"]]) {
    await assertCarries(t, site, [...flags, address]);
  }
  const twice = ["curl", "-sS", "--proxy", address, "-w", "%{num_connects}", site.url, site.url];
  assert.equal(await local.must(twice), "hello1hello0");
});

test("curl logs in with a listener's own credentials, and SOCKS4 cannot", needs("curl"), async (t) => {
  const [socks, http] = [freePort(), freePort()];
  const urls = ["--listen", `socks5://a:own%40@:${socks}`, "--listen", `http://a:own%40@:${http}`];
  const flags = ["--allow-direct", "--auth-file", tempFile(t, "users", "a:filed\n"), ...urls];
  const [turnout, site] = await Promise.all([startTurnout(t, flags), startSite(t)]);
  const works = async (...args) => (await local.run(["curl", "-fsS", ...args, site.url])).stdout === "hello";
  for (const proxy of [`socks5://127.0.0.1:${socks}`, `http://127.0.0.1:${http}`]) {
    assert.deepEqual(
      [await works("-x", proxy, "-U", "a:own@"), await works("-x", proxy, "-U", "a:filed")],
      [true, false],
    );
  }
  assert.ok(await works("-x", turnout.address, "-U", "a:filed", "--proxy-anyauth"));
  assert.ok(await works("-x", turnout.address, "-U", "a:filed", "--proxy-anyauth", "--proxytunnel"));
  assert.ok(!(await works("--socks4a", turnout.address, "-U", "a:filed")));
  await turnout.waitForLog(/SOCKS4.*--auth-file/);
});

test("curl uses https:// as a proxy, and sees the decoy as a site", needs("curl"), async (t) => {
  const decoy = tempDir(t, { "index.html": "home" });
  const [exit, site] = await Promise.all([startExit(t, [...LOOPBACK, "--decoy", decoy]), startSite(t)]);
  const url = `https://exit.test:${exit.port}`;
  const resolve = ["--resolve", `exit.test:${exit.port}:127.0.0.1`];
  const proxy = [...resolve, "--proxy", url, "--proxy-cacert", exit.cert, "--proxy-user", EXIT_LOGIN];
  const hasHttp2 = (await local.must(["curl", "--help", "all"])).includes("--proxy-http2");
  for (const version of hasHttp2 ? [[], ["--proxy-http2"]] : [[]]) {
    for (const mode of [[], ["--proxytunnel"]]) await assertCarries(t, site, [...proxy, ...version, ...mode]);
  }
  const pinned = [
    "curl",
    "-sSk",
    ...resolve,
    "--pinnedpubkey",
    pinOf(readFileSync(exit.cert)),
    "-w",
    " %{http_version}",
  ];
  assert.equal(await local.must([...pinned, "--http2", url]), "home 2");
  assert.equal(await local.must([...pinned, "--http1.1", url]), "home 1.1");
});

test("nghttpx uses https:// in HTTP/2", { ...needs("curl"), ...needs("nghttpx", "nghttp2-proxy") }, async (t) => {
  const [exit, site] = await Promise.all([startExit(t, LOOPBACK), startSite(t)]);
  const port = freePort();
  const ends = [`--frontend=127.0.0.1,${port};no-tls`, `--backend=127.0.0.1,${exit.port};;tls;proto=h2;sni=exit.test`];
  local.start(t, [
    "nghttpx",
    "--conf=/dev/null",
    "--single-process",
    "--http2-proxy",
    `--cacert=${exit.cert}`,
    ...ends,
  ]);
  await eventually(() => local.connect(t, { host: "127.0.0.1", port }));
  const proxy = ["--proxy", `127.0.0.1:${port}`, "--proxy-user", EXIT_LOGIN];
  for (const mode of [[], ["--proxytunnel"]]) await assertCarries(t, site, [...proxy, ...mode]);
});

test("the socks package connects by SOCKS4 and 4a, and hears a refusal", async (t) => {
  const [{ host, port }, site] = await Promise.all([startTurnout(t, ["--allow-direct"]), startEcho(t)]);
  const proxy = { host, port, type: 4, userId: "nina" };
  const connect = (destination, command = "connect") => SocksClient.createConnection({ proxy, command, destination });
  for (const name of ["127.0.0.1", "localhost"]) {
    const { socket } = await connect({ host: name, port: site.port });
    defer(t, () => socket.destroy());
    await assertEchoes(new Wire(socket), noise(1 << 20));
  }
  await assert.rejects(connect({ host, port: freePort() }), /rejected/);
  await assert.rejects(connect({ host: "a b", port: 7 }), /rejected/);
});
