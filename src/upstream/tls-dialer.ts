import { existsSync } from "node:fs";
import { createSecureContext, rootCertificates, type SecureContext, type TLSSocket } from "node:tls";
import { Failure, messageOf } from "../net/failure.js";
import { readRootBundle } from "../net/root-bundle.js";
import type { Scope } from "../net/scope.js";
import { connectTls, serverIdentity, type TlsLink } from "../net/tls.js";
import { pinOf } from "../protocol/pin.js";
import type { TlsSettings } from "./tls-settings.js";
import type { Dialer, Target } from "./upstream.js";

/** Where Debian, Fedora, openSUSE and Alpine or OpenWrt keep their roots. */
const ROOT_BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];
/** How long one check of the certificate stands for the sessions that are resumed from it. */
const RESUMPTION_MS = 600_000;
const UNKNOWN_ISSUER = 'is not signed by a trusted authority; set "tls ca" or "tls pin"';
const PROBLEMS: Readonly<Record<string, string>> = {
  CERT_HAS_EXPIRED: "has expired; renew it, or check this host's clock",
  CERT_NOT_YET_VALID: "is not valid yet; check this host's clock",
  DEPTH_ZERO_SELF_SIGNED_CERT: UNKNOWN_ISSUER,
  SELF_SIGNED_CERT_IN_CHAIN: UNKNOWN_ISSUER,
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: UNKNOWN_ISSUER,
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: UNKNOWN_ISSUER,
};

/** Parsing the roots takes long and much memory, so upstreams share the result. */
let systemContext: SecureContext | undefined;

/** Opens TLS connections to one server, and gives out only those whose certificate passes. */
export class TlsDialer {
  private readonly dialer: Dialer;
  private readonly server: Target;
  private readonly settings: TlsSettings;
  private context: SecureContext | undefined = undefined;
  /** Only ever from a connection that passed: a resumed one shows no certificate. */
  private resumable: { session: Buffer | undefined; until: number } | undefined = undefined;

  constructor(dialer: Dialer, server: Target, settings: TlsSettings) {
    this.dialer = dialer;
    this.server = { ...server, speaksFirst: true };
    this.settings = settings;
  }

  async dial(alpn: string[], scope: Scope): Promise<TlsLink> {
    const { name } = this.settings;
    this.context ??= contextFor(this.settings);
    const carrier = await this.dialer.dial(this.server, scope);
    const offered = this.resumable && performance.now() < this.resumable.until ? this.resumable : undefined;
    const link = await connectTls(carrier, {
      ...serverIdentity(name),
      secureContext: this.context,
      session: offered?.session,
      ALPNProtocols: alpn,
      // Judged below, before a byte is sent, because a pin alone may be enough.
      rejectUnauthorized: false,
    }).catch((error: unknown) => {
      this.resumable = undefined;
      throw scope.failure ?? error;
    });
    const { socket } = link;
    scope.onAbort(() => link.reset());
    const resumed = socket.isSessionReused() ? offered : undefined;
    const problem = resumed ? undefined : problemWith(socket, this.settings);
    if (problem) {
      link.reset();
      throw new Failure("upstream", "denied", `its certificate ${problem}`);
    }
    const keep = (session: Buffer | undefined) => {
      this.resumable = { session, until: resumed?.until ?? performance.now() + RESUMPTION_MS };
    };
    if (socket.getProtocol() === "TLSv1.3") socket.once("session", keep);
    else keep(socket.getSession());
    return link;
  }
}

function problemWith(socket: TLSSocket, { name, ca, pins }: TlsSettings): string | undefined {
  const { raw, subjectaltname } = socket.getPeerCertificate();
  if (!raw) return "is missing";
  if (pins.length > 0 && !pins.includes(pinOf(raw))) return `has the key ${pinOf(raw)}, which is not in "tls pin"`;
  if (socket.authorized || (pins.length > 0 && ca === undefined)) return undefined;
  const code = String(socket.authorizationError);
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID") {
    return `is not for ${name} but for ${subjectaltname?.slice(0, 200) ?? "another name"}; check "tls name"`;
  }
  if (PROBLEMS[code] === UNKNOWN_ISSUER && ca !== undefined) return 'is not signed by "tls ca"';
  return PROBLEMS[code] ?? `is not valid (${code})`;
}

function contextFor({ ca, pins, identity }: TlsSettings): SecureContext {
  try {
    if (ca !== undefined || pins.length > 0) {
      return createSecureContext({ ca: ca ?? [], allowPartialTrustChain: true, ...identity });
    }
    if (identity) return createSecureContext({ ca: systemRoots(), ...identity });
    return hostTrust();
  } catch (error) {
    throw new Failure("local", "other", `the certificates for TLS cannot be loaded: ${messageOf(error)}`);
  }
}

/** Trusts the authorities that this host does. */
export function hostTrust(): SecureContext {
  systemContext ??= createSecureContext({ ca: systemRoots() });
  return systemContext;
}

/** Node's own list stands in only where the host has none, since it knows nothing of roots added or withdrawn here. */
function systemRoots(): string | string[] {
  const bundle = process.env.SSL_CERT_FILE || ROOT_BUNDLES.find((path) => existsSync(path));
  return bundle ? readRootBundle(bundle) : [...rootCertificates];
}
