import { X509Certificate } from "node:crypto";
import { type Destination, formatDestination } from "../../net/address.js";
import { CIPHERS, type QuicTrust } from "../../net/quic/types.js";
import { IDLE_SECONDS, LONGEST_PASSWORD, type Network, TRANSPORT } from "../../protocol/omnip.js";
import { requireQuic } from "../pooled-quic.js";
import type { Blueprint, Fields } from "../protocol.js";
import { readTlsSettings } from "../tls-settings.js";
import type { Upstream } from "../upstream.js";
import { Tunnel } from "./tunnel.js";

/** The name in the certificates that omnip makes, and in those that its users make after its example. */
const USUAL_NAME = "localhost";

/** Reads the keys that all five schemes have. `carry` gives what differs between their upstreams. */
export async function omnipBlueprint(
  fields: Fields,
  network: Network,
  carry: (tunnel: Tunnel) => Pick<Upstream, "connect" | "associate" | "check">,
): Promise<Blueprint> {
  const server = fields.address();
  const password = readPassword(fields);
  const transport = {
    ...TRANSPORT,
    trust: await readTrust(fields, server),
    cipher: fields.choice("omnip cipher", CIPHERS),
    idleMs: 1000 * (fields.integer("omnip idle", IDLE_SECONDS.least, IDLE_SECONDS.most) ?? IDLE_SECONDS.usual),
  };
  const retryMs = 1000 * (fields.integer("omnip retry", 0, 3600) ?? 0);
  return {
    address: formatDestination(server),
    details: {},
    credentials: password,
    verify: requireQuic,
    create(_dialer, host) {
      const tunnel = new Tunnel(host, { server, transport, password, network, retryMs });
      // No stream is opened ahead, since omnip gives its handshake two seconds.
      return {
        pipelined: false,
        prepare: (scope) => tunnel.prepare(scope),
        close: () => tunnel.close(),
        ...carry(tunnel),
      };
    },
  };
}

function readPassword(fields: Fields): string {
  const key = "omnip password";
  const password =
    fields.text(key) ?? fields.fail(key, "it is missing; set it, or in a URL write :password@ before the address");
  if (password === "") fields.warn(key, "it is empty, so anyone can use that server; give omnip one with -p");
  if (Buffer.byteLength(password) > LONGEST_PASSWORD) fields.fail(key, `it may have ${LONGEST_PASSWORD} bytes`);
  return password;
}

async function readTrust(fields: Fields, server: Destination): Promise<QuicTrust> {
  const trust = await readTlsSettings(fields, server);
  const isNameless = typeof trust.name !== "string" && fields.text("tls name") === undefined;
  if (!fields.flag("tls insecure")) {
    return isNameless && isUsualCertificate(trust.ca, String(trust.name)) ? { ...trust, name: USUAL_NAME } : trust;
  }
  if (trust.ca !== undefined || trust.pins.length > 0) {
    fields.fail("tls insecure", 'it would undo "tls ca" and "tls pin"; keep one or the other');
  }
  const risk = "the server is not verified, so anyone on the way can take the password and read the traffic";
  fields.warn("tls insecure", `${risk}; give the server a certificate, and set "tls ca" or "tls pin" instead`);
  return { ...trust, name: isNameless ? USUAL_NAME : trust.name, insecure: true };
}

/** Whether `pem` is one self-signed certificate, which has that name and not the server's address. */
function isUsualCertificate(pem: string | undefined, address: string): boolean {
  if (pem?.match(/BEGIN CERTIFICATE/g)?.length !== 1) return false;
  const certificate = new X509Certificate(pem);
  const isSelfSigned = certificate.verify(certificate.publicKey);
  return isSelfSigned && certificate.checkHost(USUAL_NAME) !== undefined && !certificate.checkIP(address);
}
