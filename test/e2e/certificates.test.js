// Which servers an upstream over TLS trusts.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { pinOf } from "../../dist/protocol/pin.js";
import {
  assertEchoes,
  echo,
  local,
  makeCertificate,
  startBefore,
  startSecureProxy,
  tempDir,
  tempFile,
} from "../support/index.js";

const pinFor = ({ cert }) => encodeURIComponent(pinOf(readFileSync(cert)));

/** A certificate that `issuer` has signed, valid for `days` from now. */
async function issue(t, issuer, names, days = 1) {
  const { cert: template, key } = await makeCertificate(t, "proxy.test");
  const cert = join(tempDir(t), "issued.pem");
  await local.must([
    ...["openssl", "x509", "-in", template, "-clrext", "-days", String(days), "-out", cert],
    ...["-CA", issuer.cert, "-CAkey", issuer.key, "-extfile", tempFile(t, "names", `subjectAltName=${names}\n`)],
  ]);
  return { cert, key };
}

const front = (t, proxy, query, env) => startBefore(t, proxy, `https://${proxy.address}?${query}`, [], { env });

async function assertTrusts(...args) {
  const { open } = await front(...args);
  for (let flows = 0; flows < 3; flows++) {
    const { client, server } = await open();
    echo(server);
    await assertEchoes(client);
  }
}

async function assertRefuses(why, t, proxy, ...rest) {
  const before = proxy.tunnels.length;
  const { connect, turnout } = await front(t, proxy, ...rest);
  // A second try must not get in by resuming the first one's session.
  for (let tries = 0; tries < 3; tries++) await assert.rejects(connect(), { code: 1 });
  assert.match(await turnout.waitForLog(/site.test:7: .*certificate/), why);
  assert.equal(proxy.tunnels.length, before);
}

describe("certificates", { concurrency: 3 }, () => {
  test("the host's roots count, and then the name must fit", async (t) => {
    const root = await makeCertificate(t, "root.test");
    const certificate = await issue(t, root, "DNS:proxy.test,IP:127.0.0.1");
    const proxy = await startSecureProxy(t, "h2", { certificate });
    const env = { SSL_CERT_FILE: root.cert };
    await assertTrusts(t, proxy, "name=proxy.test", env);
    await assertTrusts(t, proxy, "warm=0", env);
    assert.deepEqual(
      proxy.connections.map(({ socket }) => socket.servername),
      ["proxy.test", false],
    );
    await assertRefuses(/is not for other.test but for DNS:proxy.test/, t, proxy, "name=other.test", env);
    await assertRefuses(/not signed by a trusted authority/, t, proxy, "name=proxy.test");
    await assertRefuses(/cannot be loaded/, t, proxy, "name=proxy.test", { SSL_CERT_FILE: "/nowhere" });
  });

  test('"tls ca" replaces the roots, and may be the certificate itself', async (t) => {
    const [root, other] = [await makeCertificate(t, "root.test"), await makeCertificate(t, "other.test")];
    const certificate = await issue(t, root, "DNS:proxy.test");
    const proxy = await startSecureProxy(t, "http/1.1", { certificate });
    for (const { cert } of [root, certificate]) await assertTrusts(t, proxy, `name=proxy.test&ca=${cert}`);
    const env = { SSL_CERT_FILE: root.cert, NODE_TLS_REJECT_UNAUTHORIZED: "0" };
    await assertRefuses(/not signed by "tls ca"/, t, proxy, `name=proxy.test&ca=${other.cert}`, env);
  });

  test('a pin alone overrides name and dates, and with "tls ca" both must hold', async (t) => {
    const root = await makeCertificate(t, "root.test");
    const certificate = await issue(t, root, "DNS:proxy.test", -1);
    const proxy = await startSecureProxy(t, "h2", { certificate });
    await assertTrusts(t, proxy, `pin=${pinFor(root)},${pinFor(certificate)}`);
    await assertRefuses(/has expired/, t, proxy, `pin=${pinFor(certificate)}&name=proxy.test&ca=${root.cert}`);
    await assertRefuses(/not in "tls pin"/, t, proxy, `pin=${pinFor(root)}`);
  });

  for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
    test(`${maxVersion} resumes only sessions whose certificate has passed`, async (t) => {
      const proxy = await startSecureProxy(t, "http/1.1", { tls: { maxVersion } });
      const resumed = () => proxy.connections.splice(0).map(({ socket }) => socket.isSessionReused());
      await assertTrusts(t, proxy, `pin=${pinFor(proxy.certificate)}`);
      assert.deepEqual(resumed(), [false, true, true]);
      await assertRefuses(/not in "tls pin"/, t, proxy, `pin=${pinFor(await makeCertificate(t, "proxy.test"))}`);
    });
  }

  for (const alpn of ["http/1.1", "h2"]) {
    test(`a client certificate is shown over ${alpn}, and its lack is named`, async (t) => {
      const { cert, key } = await makeCertificate(t, "client.test");
      const proxy = await startSecureProxy(t, alpn, { tls: { requestCert: true, ca: readFileSync(cert) } });
      const pin = `pin=${pinFor(proxy.certificate)}`;
      await assertTrusts(t, proxy, `${pin}&cert=${cert}&key=${key}`);
      await assertRefuses(/check "tls cert"/, t, proxy, pin);
    });
  }
});
