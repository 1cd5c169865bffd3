// UDP through an HTTP proxy (RFC 9298), whichever version of HTTP reaches it.
import { Failure } from "../../net/failure.js";
import type { Scope } from "../../net/scope.js";
import type { Datagrams } from "../../net/udp/datagrams.js";
import { log } from "../../observe/log.js";
import { CAPSULE_PROTOCOL, CONNECT_UDP, type Template } from "../../protocol/connect-udp/template.js";
import { UdpTunnel } from "../../protocol/connect-udp/tunnel.js";
import { header, type ResponseHead } from "../../protocol/http.js";
import { type HttpRequest, NO_EXTENDED_CONNECT } from "../../protocol/http-exchange.js";
import { listed } from "../../protocol/http-message.js";
import { SHARED } from "../pool.js";
import type { Target } from "../upstream.js";
import { type ProxyClient, refusal } from "./proxy-client.js";

const EXTENDED_CONNECT = { method: "CONNECT", protocol: CONNECT_UDP, hasBody: true };
const UPGRADE = { method: "GET", upgrade: CONNECT_UDP, hasBody: false };
/** What a server that knows CONNECT-UDP says of a destination. */
const OF_DESTINATION = new Set([403, 451, 502, 503, 504]);

/** How the server is named in a request. */
export interface Site {
  readonly scheme: "http" | "https";
  readonly authority: string;
}

export class UdpClient {
  private readonly proxy: ProxyClient;
  private readonly site: Site;
  private readonly template: Template;

  constructor(proxy: ProxyClient, site: Site, template: Template) {
    this.proxy = proxy;
    this.site = { scheme: site.scheme, authority: template.authority ?? site.authority };
    this.template = template;
  }

  /** As `Upstream.associate`. */
  async associate(to: Target, scope: Scope): Promise<Datagrams> {
    const prepared = await this.proxy.http.prepare(scope);
    const form = prepared === SHARED ? EXTENDED_CONNECT : UPGRADE;
    const request = { ...form, ...this.site, path: this.template.pathFor(to), headers: [CAPSULE_PROTOCOL] };
    const { head, exchange } = await this.proxy.ask(request, scope, prepared).catch((error: unknown) => {
      throw error === NO_EXTENDED_CONNECT ? this.notOffered(NO_EXTENDED_CONNECT.message) : error;
    });
    if (!accepts(request, head)) {
      exchange.stream.reset();
      throw this.refusalOf(request, head);
    }
    return new UdpTunnel(exchange, "upstream");
  }

  private refusalOf({ upgrade }: HttpRequest, head: ResponseHead): Failure {
    const { status, headers } = head;
    // To a proxy that lacks it, the upgrade is a request to forward, which may fail in any way.
    const understood = !upgrade || header(headers, "proxy-status") !== undefined;
    if (status === 401 || (understood && OF_DESTINATION.has(status))) return refusal(head);
    if (status === 404) return this.notOffered('it answered 404; it may need an "http udp template"');
    if (status === 405) return this.notOffered("it answered 405, as a decoy also does to a wrong password");
    return this.notOffered(`it answered ${status}${status < 300 ? ", as a web server does" : ""}`);
  }

  /** The log is told here, because a flow that finds another way reports no failure. */
  private notOffered(sign: string): Failure {
    const message = `it does not offer CONNECT-UDP (${sign}); to carry UDP through it, set "udpgw = HOST:PORT"`;
    log.limited("warn", `connect-udp ${this.site.authority}`, `${this.site.authority}: ${message}`);
    return new Failure("upstream", "unsupported-address", message);
  }
}

function accepts({ upgrade }: HttpRequest, { status, headers }: ResponseHead): boolean {
  if (upgrade) return status === 101 && listed(headers, "upgrade").includes(CONNECT_UDP);
  if (status < 200 || status >= 300) return false;
  // Some web servers answer anything with a page.
  return header(headers, "capsule-protocol") !== undefined || header(headers, "content-type") === undefined;
}
