// curl, through Turnout, through proxies that allow CONNECT only to port 443.
import assert from "node:assert/strict";
import { test } from "node:test";
import {
  createHost,
  makeCertificate,
  needs,
  needsSandbox,
  noise,
  sha256,
  startNghttpx,
  startSite,
  startSquid,
  startTurnout,
  tempFile,
} from "../support/index.js";

const tools = { ...needs("squid"), ...needs("nghttpx", "nghttp2-proxy"), ...needs("curl"), ...needsSandbox };
const SIZE = 3 << 20;

test("port 80 is forwarded through squid, with Digest", tools, async (whole) => {
  const on = await createHost(whole);
  const site = await startSite(whole, { on, port: 80 });
  const rules = ["acl secure port 443", "http_access deny CONNECT !secure"];
  const squid = await startSquid(whole, { on, user: "nina", password: "secret", digest: true, rules });
  const certificate = await makeCertificate(whole, "proxy.test");
  const front = await startNghttpx(whole, { on, backend: squid, certificate });
  const upload = tempFile(whole, "upload", noise(SIZE));
  const curl = ({ address }, ...args) => on.run(["curl", "--silent", "--fail", "--socks5", address, ...args]);
  const start = (t, url) => startTurnout(t, ["--upstream", url, "--probe", 0], { on });

  await whole.test("and without forwarding it is refused", async (t) => {
    assert.notEqual((await curl(await start(t, `http://nina:secret@${squid.address}`), site.url)).status, 0);
  });

  for (const url of [
    `http://nina:secret@${squid.address}?auth=digest`,
    `h2://nina:secret@${front.address}?name=proxy.test&ca=${certificate.cert}`,
  ]) {
    await whole.test(url.split(":")[0], async (t) => {
      const turnout = await start(t, `${url}&forward=true`);
      for (const framing of [[], ["--header", "Transfer-Encoding: chunked"]]) {
        assert.equal(
          (await curl(turnout, ...framing, "--data-binary", `@${upload}`, site.url)).stdout,
          sha256(noise(SIZE)),
        );
      }
      const twice = await curl(turnout, "--write-out", " %{num_connects} ", site.url, site.url);
      assert.equal(twice.stdout, "hello 1 hello 0 ");
      const download = `curl -s --socks5 ${turnout.address} ${site.url}/bytes/${SIZE} | sha256sum`;
      assert.equal((await on.must(["sh", "-c", download])).slice(0, 64), sha256(noise(SIZE)));
    });
  }
});
