import { canonicalName } from "../address.js";
import { SystemFailure } from "../errno.js";
import { messageOf } from "../failure.js";
import type { Scope } from "../scope.js";
import { addon, loadAddon, owners, type Profile, wordsOf } from "./addon.js";
import { AddonConnection, TRUSTED_LIMITS } from "./connection.js";
import { clientCredentials, pinDigests } from "./credentials.js";
import { AddonListener } from "./listener.js";
import {
  CIPHERS,
  type QuicCodes,
  type QuicConnection,
  type QuicConnectOptions,
  type QuicLimits,
  type QuicListener,
  type QuicListenOptions,
} from "./types.js";

const NO_CODES: QuicCodes = { close: 0, reset: 0 };
const CLIENT = { limits: { ...TRUSTED_LIMITS, streams: 0 }, patienceMs: 6000 };
// A client whose NAT has moved it is unreachable until its next keep-alive, which the server must wait for.
const SERVER = { limits: { streams: 16, bytes: 256 * 1024 }, patienceMs: 15_000 };

function profileOf(
  options: QuicConnectOptions | QuicListenOptions,
  role: { limits: QuicLimits; patienceMs: number },
): Profile {
  return {
    alpn: options.alpn.join(","),
    cipher: options.cipher ? CIPHERS.indexOf(options.cipher) + 1 : 0,
    limits: options.limits ?? role.limits,
    oneWayStreams: options.oneWayStreams ?? 0,
    resetCode: (options.codes ?? NO_CODES).reset,
    idleMs: options.idleMs ?? 30_000,
    patienceMs: options.patienceMs ?? role.patienceMs,
    datagrams: options.datagrams ? 1 : 0,
  };
}

/** Undefined if QUIC can be used. Otherwise why not, with the command that fixes it. */
export function whyNoQuic(): string | undefined {
  try {
    loadAddon();
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

/** Resolves once the server has been verified. Aborting `scope` matters only until then. */
export function connectQuic(options: QuicConnectOptions, scope: Scope): Promise<QuicConnection> {
  return new Promise((resolve, reject) => {
    if (scope.failure) return reject(scope.failure);
    loadAddon();
    const { to, trust, mark = 0, codes = NO_CODES } = options;
    const name = canonicalName(String(trust.name));
    const handle = addon.connect(
      ...wordsOf(to),
      profileOf(options, CLIENT),
      mark,
      clientCredentials(trust),
      name,
      typeof trust.name === "string" ? 0 : 1,
      pinDigests(trust),
      trust.insecure ? 1 : 0,
    );
    if (handle < 0) return reject(new SystemFailure(-handle, "upstream"));
    const handshake = {
      onNews() {
        try {
          resolve(new AddonConnection(handle, { fault: "upstream", name }, codes));
        } catch (failure) {
          reject(failure);
        }
      },
    };
    owners.set(handle, handshake);
    scope.onAbort((failure) => {
      if (owners.get(handle) !== handshake) return;
      owners.delete(handle);
      addon.close(handle, 0, "");
      addon.releaseConnection(handle);
      reject(failure);
    });
  });
}

/** `onConnection` is called after each handshake. Throws a `Failure` if the address or the identity cannot be used. */
export function listenQuic(
  options: QuicListenOptions,
  onConnection: (connection: QuicConnection) => void,
): QuicListener {
  loadAddon();
  return new AddonListener(options, profileOf(options, SERVER), options.codes ?? NO_CODES, onConnection);
}
