// The gateway for the life of one command, whose namespace is its only way in.
import { setTimeout as sleep } from "node:timers/promises";
import { capturedDnsAdvice } from "../config/advice.js";
import type { Config } from "../config/config.js";
import { portlessListener } from "../config/listeners.js";
import { capture } from "../intake/tproxy.js";
import type { Namespace } from "../net/namespace.js";
import { log } from "../observe/log.js";
import { CAPTURE_PORT, type CaptureSpace } from "../system/capture/space.js";
import { Gateway } from "./gateway.js";

const PAUSE_MS = 5;
/** A proxy drops the datagrams that it holds when their association closes, and never says that it holds none. */
const LAST_DATAGRAMS_MS = 250;

/** Carries what programs in `space` send until `work` has settled, and then what they sent last. */
export async function carryDuring<T>(
  settings: Config,
  space: CaptureSpace,
  work: (namespace: Namespace) => Promise<T>,
): Promise<T> {
  const { namespace } = space;
  const listener = portlessListener("the command's network", undefined, {
    open: (gate) => capture(gate, { at: { host: gate.at.host, port: CAPTURE_PORT }, namespace, isSealed: true }),
  });
  const config = { ...settings, listeners: [listener] };
  for (const warning of capturedDnsAdvice(config)) log.warn(warning);
  const gateway = new Gateway(config, () => {});
  await gateway.prepare(config);
  await gateway.listen();
  gateway.apply(config);
  try {
    return await work(namespace);
  } finally {
    const deadline = performance.now() + config.settings.drainMs;
    const { connections, udpFlows } = gateway;
    await space.settle(deadline);
    // Connections to name servers are kept for further queries, and would hold up the end.
    gateway.names.drain();
    while (performance.now() < deadline && (connections.size > udpFlows.size || udpFlows.has("opening")))
      await sleep(PAUSE_MS);
    if (performance.now() < deadline && udpFlows.has("unanswered")) await sleep(LAST_DATAGRAMS_MS);
    await gateway.close(0);
  }
}
