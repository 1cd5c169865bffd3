import { join } from "node:path";
import { tempDir } from "./files.js";
import { local } from "./host.js";

/** Has openssl sign a certificate for `name` with its own key. The result has the paths `cert` and `key`. */
export async function makeCertificate(owner, name) {
  const folder = tempDir(owner);
  const [cert, key] = [join(folder, "cert.pem"), join(folder, "key.pem")];
  await local.must([
    ...["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"],
    ...["-subj", `/CN=${name}`, "-addext", `subjectAltName=DNS:${name}`, "-keyout", key, "-out", cert],
  ]);
  return { cert, key };
}
