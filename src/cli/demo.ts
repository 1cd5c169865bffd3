import { LOOPBACK } from "../demo/loopback.js";
import { showRedirect } from "../demo/redirect.js";
import { startStage } from "../demo/stage.js";
import { visitBySocks } from "../demo/visitor.js";
import { SITE, UPSTREAMS } from "../demo/world.js";
import { messageOf } from "../net/failure.js";

const VISIT_EVERY_MS = 500;

/** Resolves once all is shown. The gateway then runs on until a signal stops it. */
export async function demo(): Promise<void> {
  const { port, statistics, running } = await startStage();
  const greeting = await visitBySocks(port, "/").catch(messageOf);
  if (running.aborted) return;
  const upstreams = UPSTREAMS.map(({ tag, protocol, delayMs }) => `${tag} (${protocol}, ${delayMs} ms)`);
  console.log(`Turnout is running in front of three upstreams: ${upstreams.join(", ")}.
They and the site ${SITE.name} are on loopback, and nothing leaves this machine.

A SOCKS5 client got: ${greeting}
Try it yourself:

    curl --proxy socks5h://${LOOPBACK}:${port} http://${SITE.name}/

Statistics, in a browser or with curl: ${statistics}
`);
  // The statistics count whatever fails.
  setInterval(() => visitBySocks(port, "/download").catch(() => {}), VISIT_EVERY_MS).unref();
  const redirected = await showRedirect(running);
  if (!running.aborted) console.log(`${redirected}\n\nPress Ctrl-C to stop.`);
}
