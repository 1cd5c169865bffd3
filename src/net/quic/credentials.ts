import { Failure, messageOf } from "../failure.js";
import { readRootBundle } from "../root-bundle.js";
import { addon, type Credentials } from "./addon.js";
import type { Identity, QuicTrust } from "./types.js";

const byTrust = new WeakMap<QuicTrust, Credentials>();
/** They take megabytes, so all who can share them. */
let systemRoots: Credentials | undefined;

/** GnuTLS finds the system's roots, but does not know the variable that moves them. */
function readRoots(path: string): string {
  try {
    return readRootBundle(path);
  } catch (error) {
    throw new Failure("local", "other", `cannot read the certificates in SSL_CERT_FILE: ${messageOf(error)}`);
  }
}

function make(system: boolean, ca: string | undefined, identity: Identity | undefined): Credentials {
  if (system && process.env.SSL_CERT_FILE) return make(false, readRoots(process.env.SSL_CERT_FILE), identity);
  // A newline, so that an empty text is an error rather than nothing.
  const pem = (text: string | undefined) => (text === undefined ? undefined : Buffer.from(`${text}\n`));
  const made = addon.credentials(system ? 1 : 0, pem(ca), pem(identity?.cert), pem(identity?.key));
  if (typeof made !== "string") return made;
  throw new Failure("local", "other", `the certificate or its key cannot be used for QUIC: ${made}`);
}

export function serverCredentials(identity: Identity): Credentials {
  return make(false, undefined, identity);
}

export function clientCredentials(trust: QuicTrust): Credentials {
  const { ca, pins, identity } = trust;
  const system = ca === undefined && pins.length === 0 && !trust.insecure;
  if (system && !identity) {
    systemRoots ??= make(true, undefined, undefined);
    return systemRoots;
  }
  const credentials = byTrust.get(trust) ?? make(system, ca, identity);
  byTrust.set(trust, credentials);
  return credentials;
}

/** The digests, end to end. One that is malformed matches nothing. */
export function pinDigests({ pins }: QuicTrust): Buffer {
  const digests = Buffer.alloc(32 * pins.length);
  for (const [index, pin] of pins.entries()) digests.write(pin.replace("sha256//", ""), 32 * index, 32, "base64");
  return digests;
}
