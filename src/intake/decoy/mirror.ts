import { type Destination, parseHost } from "../../net/address.js";
import { messageOf } from "../../net/failure.js";
import type { Scope } from "../../net/scope.js";
import type { Stream } from "../../net/stream.js";
import { connectTls, serverIdentity } from "../../net/tls.js";
import { log } from "../../observe/log.js";
import type { Headers } from "../../protocol/http.js";
import type { IncomingRequest } from "../../protocol/http-exchange.js";
import { hostTrust } from "../../upstream/tls-dialer.js";
import type { Dialer } from "../../upstream/upstream.js";
import { forward } from "../http/forward.js";
import { sendPage } from "../http/replies.js";

/** Some sites build URLs from these, or route by them. */
const STEERING = /^(forwarded|x-(forwarded-.*|real-ip|host|original-.*|rewrite-url))$/i;

/** Passes the request to `site`. Nothing in the request has a say in which host that is. */
export async function serveMirrored(request: IncomingRequest, site: URL, dialer: Dialer, scope: Scope): Promise<void> {
  let connection: Stream;
  try {
    connection = await connect(site, dialer, scope);
  } catch (error) {
    log.limited("warn", "decoy", `cannot reach the decoy ${site.origin}: ${messageOf(error)}; check --decoy`);
    return sendPage(request, 502);
  }
  const { method, path, hasBody, stream } = request;
  const mirrored: IncomingRequest = {
    ...{ method, path, hasBody, stream, authority: site.host },
    headers: request.headers.filter(([name]) => !STEERING.test(name)),
    respond: (status, headers) => request.respond(status, withLocalRedirects(headers, site)),
    inform: async (status, headers) => request.inform?.(status, headers),
    watch: (onGone) => request.watch?.(onGone),
  };
  await forward(mirrored, connection, (isClientsFault) => sendPage(request, isClientsFault ? 400 : 502));
}

async function connect({ protocol, hostname, port }: URL, dialer: Dialer, scope: Scope): Promise<Stream> {
  const isSecure = protocol === "https:";
  const to: Destination = { host: parseHost(hostname) ?? hostname, port: Number(port || (isSecure ? 443 : 80)) };
  if (!isSecure) return dialer.dial(to, scope);
  const options = { ...serverIdentity(to.host), secureContext: hostTrust(), ALPNProtocols: ["http/1.1"] };
  return (await connectTls(await dialer.dial(to, scope), options)).stream();
}

/** A redirect to the site's own address would give the mirror away. */
function withLocalRedirects(headers: Headers, { origin }: URL): Headers {
  return headers.map(([name, value]) => {
    const rest = name.toLowerCase() === "location" && value.startsWith(origin) ? value.slice(origin.length) : undefined;
    return [name, rest !== undefined && /^([/?#]|$)/.test(rest) ? rest.replace(/^[/\\]*/, "/") : value];
  });
}
