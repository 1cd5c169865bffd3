// Puts the addon's account of how a connection ended into words.
import { SystemFailure } from "../errno.js";
import { Failure } from "../failure.js";
import { CLOSED } from "../stream.js";
import { QuicFailure } from "./types.js";

/** Who is at the other end. */
export interface Peer {
  readonly fault: "upstream" | "client";
  /** What its certificate should be valid for. */
  readonly name?: string;
}

const Ending = {
  here: 1,
  byApplication: 2,
  byTransport: 3,
  forgotten: 4,
  silent: 5,
  unanswered: 6,
  system: 7,
  certificate: 8,
  tls: 9,
  protocol: 10,
  displaced: 11,
} as const;
const CONNECTION_REFUSED = 2;
/** A transport code from here on is this plus a TLS alert. */
const TLS_ALERT = 0x100;
const NO_APPLICATION_PROTOCOL = 120;
const CERTIFICATE_ALERTS = new Set([42, 43, 44, 45, 46, 48, 116]);

const REFUSALS: Readonly<Record<string, string>> = {
  pin: 'has a key that is not in "tls pin"',
  issuer: 'is not signed by a trusted authority: set "tls ca" or "tls pin"',
  expired: "has expired",
  early: "is not valid yet: check this host's clock",
  purpose: "is not meant for a TLS server",
  weak: "is signed with an insecure algorithm",
};

function describeAlert(code: number, who: string, theirs: boolean): string {
  const alert = code - TLS_ALERT;
  if (alert === NO_APPLICATION_PROTOCOL) return `${who} speaks none of the offered application protocols (ALPN)`;
  if (theirs && CERTIFICATE_ALERTS.has(alert)) return `${who} wants another certificate (TLS alert ${alert})`;
  return `the TLS handshake failed (alert ${alert})`;
}

export function failureOf({ fault, name }: Peer, ending: number, code: number, text: string): Failure {
  const who = fault === "upstream" ? "the server" : "the client";
  const detail = `0x${code.toString(16)}${text && `: ${text}`}`;
  switch (ending) {
    case Ending.here:
      return CLOSED;
    case Ending.byApplication:
      return new QuicFailure(fault, "closed", `${who} closed the connection (code ${detail})`, "connection", code);
    case Ending.byTransport:
      if (code === CONNECTION_REFUSED) return new Failure(fault, "refused", `${who} refused the connection`);
      if (code >> 8 === TLS_ALERT >> 8) return new Failure(fault, "protocol", describeAlert(code, who, true));
      return new Failure(fault, code ? "protocol" : "closed", `${who} closed the connection (QUIC error ${detail})`);
    case Ending.forgotten:
      return new Failure(fault, "closed", `${who} no longer knows the connection (stateless reset)`);
    case Ending.silent:
      return new Failure(fault, "timeout", `${who} stopped answering`);
    case Ending.unanswered:
      return new Failure(fault, "timeout", "the QUIC handshake timed out: UDP may be blocked");
    case Ending.system:
      return new SystemFailure(code, fault);
    case Ending.certificate: {
      const why = text === "name" ? `is not valid for ${name}: check "tls name"` : (REFUSALS[text] ?? "is not valid");
      return new Failure(fault, "protocol", `the server's certificate ${why}`);
    }
    case Ending.tls:
      return new Failure(fault, "protocol", describeAlert(code, who, false));
    case Ending.displaced:
      return new Failure("local", "closed", "the connection gave way to a newer one before it had authenticated");
    default:
      return new Failure(fault, "protocol", `the QUIC connection failed (${text})`);
  }
}
