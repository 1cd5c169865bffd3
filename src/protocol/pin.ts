// A pin names a certificate by the SHA-256 of its public key (RFC 7469), so it outlives a renewal that keeps the key.

const PREFIX = "sha256//";

/** Written as curl's `--pinnedpubkey` takes it. `certificate` is PEM or DER. */
export function pinOf(certificate: string | Buffer): string {
  const { X509Certificate, hash } = process.getBuiltinModule("node:crypto");
  const key = new X509Certificate(certificate).publicKey.export({ type: "spki", format: "der" });
  return PREFIX + hash("sha256", key, "base64");
}

/** Takes the digest in base64, base64url or hex, with or without its prefix, and gives the form of `pinOf`. */
export function parsePin(text: string): string | undefined {
  // The digest itself may start with a slash, so it is found from the end.
  const [, base64] = /^(?:sha256(?:\/\/?|[:=-]))?([\w+/-]{43})=?$/i.exec(text) ?? [];
  const [, hex] = /^(?:sha256(?:\/\/?|[:=-]))?((?:[\da-f]{2}:?){32})$/i.exec(text) ?? [];
  const digest = base64 ? Buffer.from(base64, "base64") : hex && Buffer.from(hex.replaceAll(":", ""), "hex");
  return digest ? PREFIX + digest.toString("base64") : undefined;
}
