// `turnout cert`: a self-signed certificate for an https:// or h3:// listener, which clients know by its pin.
import "reflect-metadata";
import { KeyObject, webcrypto } from "node:crypto";
import { lstat, rename, rm, writeFile } from "node:fs/promises";
import { resolve } from "node:path";
import * as x509 from "@peculiar/x509";
import { SettingsError } from "../config/settings-error.js";
import type { Identity } from "../intake/identity.js";
import { formatDestination } from "../net/address.js";
import { messageOf } from "../net/failure.js";
import type { Ip } from "../net/ip.js";
import { printable } from "../observe/log.js";
import { pinOf } from "../protocol/pin.js";
import { inUrl } from "./quoting.js";

const DAY_MS = 86_400_000;
const VALID_DAYS = 3650;
const LONGEST_COMMON_NAME = 64;
const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

interface Wishes {
  readonly name: Ip | string;
  readonly cert: string;
  readonly key: string;
  readonly force: boolean;
}

export async function cert(wishes: Wishes): Promise<void> {
  if (resolve(wishes.cert) === resolve(wishes.key)) {
    throw new SettingsError("--cert and --key are one file; name two", { usage: true });
  }
  const identity = await makeIdentity(wishes.name);
  const files = [
    { path: wishes.key, text: identity.key, mode: 0o600 },
    { path: wishes.cert, text: identity.cert, mode: 0o644 },
  ];
  await writeAll(files, wishes.force);
  process.stdout.write(instructions(wishes, pinOf(identity.cert)));
}

async function makeIdentity(host: Ip | string): Promise<Identity> {
  const keys = await webcrypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: [{ CN: [String(host).slice(-LONGEST_COMMON_NAME)] }],
    // A client's clock may be behind.
    notBefore: new Date(Date.now() - DAY_MS),
    notAfter: new Date(Date.now() + VALID_DAYS * DAY_MS),
    signingAlgorithm: ALGORITHM,
    keys,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      new x509.SubjectAlternativeNameExtension([
        { type: typeof host === "string" ? "dns" : "ip", value: String(host) },
      ]),
    ],
  });
  const key = String(KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" }));
  return { cert: `${certificate.toString("pem")}\n`, key };
}

/** Each file is new, so that it has its mode from the first. Old ones are replaced only once all are written. */
async function writeAll(
  files: ReadonlyArray<{ path: string; text: string; mode: number }>,
  force: boolean,
): Promise<void> {
  for (const { path } of files) {
    const old = await lstat(path).catch(() => undefined);
    if (old?.isDirectory()) throw new SettingsError(`${path} is a folder; name a file with --cert and --key`);
    if (!old || force) continue;
    throw new SettingsError(
      `${path} exists; name other files with --cert and --key, or add --force, which changes the pin`,
    );
  }
  const suffix = force ? `.${process.pid}.new` : "";
  const written: string[] = [];
  try {
    for (const { path, text, mode } of files) {
      await writeFile(path + suffix, text, { mode, flag: "wx" });
      written.push(path + suffix);
    }
    for (const { path } of files) await rename(path + suffix, path);
  } catch (error) {
    await Promise.all(written.map((path) => rm(path, { force: true })));
    throw new SettingsError(`cannot write the files (${messageOf(error)}); name others with --cert and --key`);
  }
}

function instructions({ name, cert, key }: Wishes, pin: string): string {
  return `Wrote ${printable(cert)} and ${printable(key)}. The pin is ${pin}

Set PASSWORD to the same long secret on both hosts. Then, on the server:
  turnout --listen "https://me:$PASSWORD@:443?cert=${inUrl(cert)}&key=${inUrl(key)}" --allow-direct
and on the gateway:
  turnout --port 2080 --upstream "https://me:$PASSWORD@${formatDestination({ host: name, port: 443 })}?pin=${pin}"
`;
}
