import type { Destination } from "../net/address.js";
import { parseHost } from "../net/address.js";
import type { Ip } from "../net/ip.js";
import { parsePin } from "../protocol/pin.js";
import type { Fields, Protocol } from "./protocol.js";

export const TLS_KEYS = {
  "tls name": "plain",
  "tls ca": "plain",
  "tls pin": "plain",
  "tls cert": "plain",
  "tls key": "plain",
} as const satisfies Protocol["keys"];

/**
 * How a server proves who it is. With pins and no `ca`, its certificate's key must be one of the pins and nothing else
 * is checked. Otherwise the certificate must be valid for `name` and lead to `ca` or the system's roots, and also match
 * the pins if there are any.
 */
export interface TlsSettings {
  /** Also sent as SNI, unless it is an address. */
  readonly name: Ip | string;
  /** PEM. */
  readonly ca: string | undefined;
  /** In the form that `pinOf` gives. */
  readonly pins: readonly string[];
  /** PEM, to show the server. */
  readonly identity: { readonly cert: string; readonly key: string } | undefined;
}

export async function readTlsSettings(fields: Fields, server: Destination): Promise<TlsSettings> {
  const nameText = fields.text("tls name");
  const name = nameText === undefined ? server.host : parseHost(nameText);
  if (name === undefined) return fields.fail("tls name", "expected a host name or an IP address");
  const pins = (fields.text("tls pin")?.split(/[\s,]+/) ?? []).map(
    (text) => parsePin(text) ?? fields.fail("tls pin", 'expected sha256//BASE64, as "turnout cert" prints it'),
  );
  const [ca, cert, key] = [await fields.file("tls ca"), await fields.file("tls cert"), await fields.file("tls key")];
  if (ca) readCertificate(fields, "tls ca", ca.text);
  if (!cert && !key) return { name, ca: ca?.text, pins, identity: undefined };
  if (!cert || !key) return fields.fail(cert ? "tls cert" : "tls key", 'set both "tls cert" and "tls key", or neither');
  if (!fits(readCertificate(fields, "tls cert", cert.text), key.text)) {
    fields.fail("tls key", 'expected the private key of "tls cert", in PEM form and without a passphrase');
  }
  return { name, ca: ca?.text, pins, identity: { cert: cert.text, key: key.text } };
}

type Certificate = import("node:crypto").X509Certificate;

function readCertificate(fields: Fields, key: string, pem: string): Certificate {
  try {
    return new (process.getBuiltinModule("node:crypto").X509Certificate)(pem);
  } catch {
    return fields.fail(key, 'expected a certificate in PEM form, which starts with "-----BEGIN CERTIFICATE-----"');
  }
}

function fits(certificate: Certificate, keyPem: string): boolean {
  try {
    return certificate.checkPrivateKey(process.getBuiltinModule("node:crypto").createPrivateKey(keyPem));
  } catch {
    return false;
  }
}
