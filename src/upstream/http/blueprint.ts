// An HTTP proxy as an upstream, whichever version of HTTP reaches it.
import { type Destination, formatDestination } from "../../net/address.js";
import { DEFAULT_TEMPLATE, parseTemplate } from "../../protocol/connect-udp/template.js";
import type { HttpClient } from "../../protocol/http-exchange.js";
import type { Blueprint, Fields } from "../protocol.js";
import type { Dialer, Host } from "../upstream.js";
import { type Site, UdpClient } from "./connect-udp.js";
import { Login } from "./login.js";
import { ProxyClient } from "./proxy-client.js";

const PLAIN_HTTP_PORT = 80;

/** Reads `HTTP_KEYS`; with `site` it carries UDP, and reads `UDP_KEYS`. `makeClient` must not fail or send anything. */
export async function httpBlueprint(
  fields: Fields,
  server: Destination,
  makeClient: (dialer: Dialer, host: Host) => HttpClient,
  site?: Site,
): Promise<Blueprint> {
  const username = fields.text("http username");
  const password = fields.text("http password");
  const scheme = fields.choice("http auth", ["auto", "basic", "digest"]) ?? "auto";
  const anonymous = username === undefined && password === undefined;
  const credentials = anonymous ? undefined : { username: username ?? "", password: password ?? "" };
  if (anonymous && scheme !== "auto") fields.fail("http auth", 'it needs "http username" and "http password"');
  if (/\p{Cc}/u.test(username ?? "")) fields.fail("http username", "a user name cannot hold control characters");
  if (username?.includes(":") && scheme !== "digest") {
    fields.fail("http username", 'Basic authentication allows no ":" in a user name');
  }
  const pipelined = fields.flag("http allow connect payload");
  const forwarding = fields.flag("http forward") ? await import("./forward.js") : undefined;
  const template = site && parseTemplate(fields.text("http udp template") ?? DEFAULT_TEMPLATE);
  if (typeof template === "string") fields.fail("http udp template", template);
  return {
    address: formatDestination(server),
    details: { connect_with_payload: pipelined, user_pass_auth: anonymous ? null : { username: username ?? "" } },
    credentials: JSON.stringify(credentials ?? null),
    carriesUdp: site !== undefined,
    create(dialer, host) {
      const proxy = new ProxyClient(makeClient(dialer, host), new Login(credentials, scheme));
      const udp = site && template && new UdpClient(proxy, site, template);
      return {
        ...(udp && { associate: udp.associate.bind(udp) }),
        pipelined,
        prepare: (scope) => proxy.http.prepare(scope),
        connect: (to, scope, prepared, early) =>
          forwarding && to.port === PLAIN_HTTP_PORT && !early && !to.isChecked
            ? forwarding.forward(proxy, to, scope, prepared)
            : proxy.tunnel(to, scope, prepared, early),
        close: () => proxy.http.close(),
      };
    },
  };
}
