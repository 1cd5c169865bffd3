// runnel's daze-baboon: daze-ashe after one HTTP request.
import { randomBytes } from "node:crypto";
import { formatDestination } from "../../net/address.js";
import { Failure } from "../../net/failure.js";
import { parseResponseHead } from "../../protocol/http.js";
import { ask } from "../../protocol/read.js";
import { BABOON_NONCE_BYTES, encodeBaboonRequest, keyOf } from "../../protocol/runnel/daze.js";
import { ProxyUpstream } from "../proxy.js";
import type { RunnelServer } from "../runnel.js";
import type { Dialer, Upstream } from "../upstream.js";
import { requestAshe } from "./ashe.js";
import { CHECK_CLOCKS } from "./refusals.js";

const WRONG_TIME = new Failure("upstream", "denied", `it took the password but not the request; ${CHECK_CLOCKS}`);

export function baboonUpstream({ address, password }: RunnelServer, dialer: Dialer): Upstream {
  const key = keyOf(password);
  return new ProxyUpstream(address, dialer, {
    pipelined: false,
    async greet(stream) {
      const request = encodeBaboonRequest(key, randomBytes(BABOON_NONCE_BYTES), formatDestination(address));
      const { status } = await ask(stream, request, parseResponseHead);
      if (status === 200) return;
      if (status === 401) throw new Failure("upstream", "denied", 'it refused the password; check "runnel password"');
      throw new Failure("upstream", "protocol", `it answered ${status}; check that "protocol" is the server's mode`);
    },
    request: (stream, to) => requestAshe(stream, key, to, WRONG_TIME),
  });
}
