// runnel's daze-ashe: a TCP connection for each flow, obfuscated from its first byte.
import { keyOf } from "../../protocol/runnel/daze.js";
import { ProxyUpstream } from "../proxy.js";
import type { RunnelServer } from "../runnel.js";
import type { Dialer, Upstream } from "../upstream.js";
import { requestAshe } from "./ashe.js";
import { NOT_LET_IN } from "./refusals.js";

export function asheUpstream({ address, password }: RunnelServer, dialer: Dialer): Upstream {
  const key = keyOf(password);
  return new ProxyUpstream(address, dialer, {
    pipelined: false,
    request: (stream, to) => requestAshe(stream, key, to, NOT_LET_IN),
  });
}
