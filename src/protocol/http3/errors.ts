/** Why a stream or a connection is ended (RFC 9114, section 8.1; RFC 9204, section 6; RFC 9297). */
export const Code = {
  datagramError: 0x33,
  noError: 0x100,
  streamCreationError: 0x103,
  closedCriticalStream: 0x104,
  frameUnexpected: 0x105,
  frameError: 0x106,
  excessiveLoad: 0x107,
  idError: 0x108,
  settingsError: 0x109,
  missingSettings: 0x10a,
  requestRejected: 0x10b,
  requestCancelled: 0x10c,
  requestIncomplete: 0x10d,
  messageError: 0x10e,
  connectError: 0x10f,
  decompressionFailed: 0x200,
  encoderStreamError: 0x201,
} as const;

/** Something that the peer must not send. `what` completes "it sent ...", and quotes nothing of the peer's. */
export class Violation {
  readonly code: number;
  readonly what: string;
  readonly ends: "stream" | "connection";

  constructor(code: number, what: string, ends: Violation["ends"] = "connection") {
    this.code = code;
    this.what = what;
    this.ends = ends;
  }
}
