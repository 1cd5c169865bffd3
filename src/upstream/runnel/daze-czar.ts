// runnel's daze-czar: many daze-ashe exchanges on each TCP connection.
import type { Stream } from "../../net/stream.js";
import { keyOf, PROOF_BYTES } from "../../protocol/runnel/daze.js";
import { CZAR } from "../../protocol/runnel/mux-frames.js";
import type { RunnelServer } from "../runnel.js";
import type { Dialer, Upstream } from "../upstream.js";
import { freshOpening, HUNG_UP, requestAshe } from "./ashe.js";
import { muxUpstream } from "./mux-upstream.js";
import { NOT_LET_IN } from "./refusals.js";

/** For so long after a success, password and clock are not suspected. */
const PROVEN_MS = 60_000;
const VERDICT_MS = 1000;

export function czarUpstream({ address, password }: RunnelServer, dialer: Dialer, mostStreams: number): Upstream {
  const key = keyOf(password);
  let provenUntil = 0;
  return muxUpstream({
    framing: CZAR,
    mostStreams,
    dial: (scope) => dialer.dial(address, scope),
    async request(open, to) {
      const stream = await open();
      try {
        const tunnel = await requestAshe(stream, key, to);
        provenUntil = performance.now() + PROVEN_MS;
        return tunnel;
      } catch (error) {
        stream.reset();
        const isInDoubt = error === HUNG_UP && performance.now() >= provenUntil;
        throw isInDoubt && (await refusesProof(await open(), key)) ? NOT_LET_IN : error;
      }
    },
  });
}

/** The server closes a stream alike for every cause. Given no target yet, it can object only to password or time. */
async function refusesProof(stream: Stream, key: Buffer): Promise<boolean> {
  const limit = setTimeout(() => stream.reset(), VERDICT_MS);
  try {
    await stream.write(freshOpening(key, "").request.subarray(0, PROOF_BYTES));
    return (await stream.read()) === null;
  } catch {
    return false;
  } finally {
    clearTimeout(limit);
    stream.reset();
  }
}
