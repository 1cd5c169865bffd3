import { LOOPBACK } from "../demo/loopback.js";
import { showRedirect } from "../demo/redirect.js";
import { startStage } from "../demo/stage.js";
import { keepVisiting, visitBySocks } from "../demo/visitor.js";
import { SITE, UPSTREAMS } from "../demo/world.js";
import { messageOf } from "../net/failure.js";

/** Resolves once all is shown. The gateway then runs on until a signal stops it. */
export async function demo(): Promise<void> {
  const { port, statistics, token, running } = await startStage();
  const greeting = await visitBySocks(port, "/").catch(messageOf);
  if (running.aborted) return;
  const upstreams = UPSTREAMS.map(({ tag, protocol, delayMs }) => `${tag} (${protocol}, ${delayMs} ms)`);
  console.log(`Turnout is running in front of three upstreams: ${upstreams.join(", ")}.
They, the site ${SITE.name} and a few more are on loopback, and nothing leaves this machine.

A SOCKS5 client got: ${greeting}
Try it yourself:

    curl --proxy socks5h://${LOOPBACK}:${port} http://${SITE.name}/

Open the dashboard:   ${statistics}#token=${token}
Statistics with curl: ${statistics}
`);
  keepVisiting(port);
  const redirected = await showRedirect(running);
  if (!running.aborted) console.log(`${redirected}\n\nPress Ctrl-C to stop.`);
}
