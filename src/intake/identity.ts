import { messageOf } from "../net/failure.js";
import type { ListenerFields } from "./listener.js";

/** PEM. `cert` may go on with the rest of its chain. */
export interface Identity {
  readonly cert: string;
  readonly key: string;
}

/** Reads the keys `cert` and `key`. One file may hold both. */
export async function readIdentity({ file, fail }: ListenerFields): Promise<Identity> {
  const { X509Certificate, createPrivateKey } = process.getBuiltinModule("node:crypto");
  const cert = (await file("cert")) ?? fail('add ?cert=FILE&key=FILE; "turnout cert --name HOST" makes both');
  const key = (await file("key")) ?? cert;
  const attempt = <T>(work: () => T, problem: string): T => {
    try {
      return work();
    } catch (error) {
      return fail(problem.replace("CAUSE", () => messageOf(error)));
    }
  };
  const certificate = attempt(() => new X509Certificate(cert.text), `${cert.path}: expected a certificate in PEM form`);
  const noKey = `${key.path}: expected a private key in PEM form, without a passphrase; name its file with key=FILE`;
  if (!certificate.checkPrivateKey(attempt(() => createPrivateKey(key.text), noKey))) {
    fail(`${key.path} is not the key of ${cert.path}; name a pair that belongs together`);
  }
  const identity = { cert: cert.text, key: key.text };
  const { createSecureContext } = process.getBuiltinModule("node:tls");
  attempt(() => createSecureContext(identity), `${cert.path}: TLS cannot use it (CAUSE); make a new one`);
  return identity;
}
