// Envoy, as a CONNECT-UDP server and client that others wrote.
import { existsSync } from "node:fs";
import { ENVOY } from "./build-peers.js";
import { tempFile } from "./files.js";
import { formatAddress, freePort, local } from "./host.js";

export const needsEnvoy = existsSync(ENVOY) ? {} : { skip: "needs python3-venv, and a run of npm test" };

const typed = (type, fields = {}) => ({ "@type": `type.googleapis.com/envoy.extensions.${type}`, ...fields });
const plugin = (name, type, fields) => ({ name, typed_config: typed(type, fields) });
const socketAt = (address, port_value, protocol = "TCP") => ({ socket_address: { address, port_value, protocol } });
const basic = (login) => `Basic ${btoa(login)}`;

const NAMES = {
  name: "names",
  dns_lookup_family: "ALL",
  typed_dns_resolver_config: plugin("system", "network.dns_resolver.getaddrinfo.v3.GetAddrInfoDnsResolverConfig"),
};

async function start(owner, on, host, port, listener, cluster) {
  const config = { static_resources: { listeners: [listener], clusters: [{ name: "out", ...cluster }] } };
  const flags = ["-c", tempFile(owner, "envoy.json", JSON.stringify(config)), "--concurrency", "1"];
  const program = on.start(owner, [ENVOY, ...flags, "--disable-hot-restart"]);
  await program.waitForLog("starting workers");
  const isUdp = listener.address.socket_address.protocol === "UDP";
  const isBound = async () => (await on.must(["ss", isUdp ? "-Hlun" : "-Hltn", `sport = ${port}`])) !== "";
  await program.waitUntil(isBound, "its port");
  return Object.assign(program, { host, port, address: formatAddress(host, port) });
}

function proxyFor(version, login) {
  const headers = [{ name: "proxy-authorization", string_match: { exact: basic(login) } }];
  const route = { cluster: "out", upgrade_configs: [{ upgrade_type: "CONNECT-UDP", connect_config: {} }] };
  const routes = [
    { match: { connect_matcher: {}, headers }, route },
    { match: { connect_matcher: {} }, direct_response: { status: 407 } },
  ];
  return plugin("http", "filters.network.http_connection_manager.v3.HttpConnectionManager", {
    stat_prefix: "in",
    codec_type: version === "h3" ? "HTTP3" : "HTTP2",
    http2_protocol_options: { allow_connect: true },
    http3_protocol_options: { allow_extended_connect: true },
    upgrade_configs: [{ upgrade_type: "CONNECT-UDP" }],
    route_config: { virtual_hosts: [{ name: "all", domains: ["*"], routes }] },
    http_filters: [
      plugin("resolve", "filters.http.dynamic_forward_proxy.v3.FilterConfig", { dns_cache_config: NAMES }),
      plugin("route", "filters.http.router.v3.Router"),
    ],
  });
}

/** Serves CONNECT-UDP in `version`: "h3", "h2" or "h2c". */
export function startEnvoyServer(owner, version, { on = local, host = on.ip4, port = freePort(), cert, key, login }) {
  const tls_certificates = [{ certificate_chain: { filename: cert }, private_key: { filename: key } }];
  const tls = { common_tls_context: { tls_certificates, alpn_protocols: [version] } };
  const isQuic = version === "h3";
  const transport_socket = isQuic
    ? plugin("envoy.transport_sockets.quic", "transport_sockets.quic.v3.QuicDownstreamTransport", {
        downstream_tls_context: tls,
      })
    : plugin("tls", "transport_sockets.tls.v3.DownstreamTlsContext", tls);
  const listener = {
    address: socketAt(host, port, isQuic ? "UDP" : "TCP"),
    // Without `prefer_gro` it drops each burst that the sender's kernel has left in one piece, as it does on loopback.
    ...(isQuic && { udp_listener_config: { quic_options: {}, downstream_socket_config: { prefer_gro: true } } }),
    filter_chains: [{ ...(version !== "h2c" && { transport_socket }), filters: [proxyFor(version, login)] }],
  };
  const cluster_type = plugin(
    "envoy.clusters.dynamic_forward_proxy",
    "clusters.dynamic_forward_proxy.v3.ClusterConfig",
    {
      dns_cache_config: NAMES,
    },
  );
  return start(owner, on, host, port, listener, { lb_policy: "CLUSTER_PROVIDED", cluster_type });
}

/** A UDP port that leads to `to` through `proxy`, `{ host, port, name, cert, login }`, in "h3", "h2" or "http/1.1". */
export function startEnvoyClient(owner, version, proxy, to, on = local) {
  const port = freePort();
  const tunneling_config = {
    proxy_host: proxy.name,
    target_host: to.host,
    default_target_port: to.port,
    buffer_options: {},
    headers_to_add: [{ header: { key: "proxy-authorization", value: basic(proxy.login) } }],
  };
  const forwarder = plugin("envoy.filters.udp_listener.udp_proxy", "filters.udp.udp_proxy.v3.UdpProxyConfig", {
    stat_prefix: "in",
    matcher: { on_no_match: { action: plugin("route", "filters.udp.udp_proxy.v3.Route", { cluster: "out" }) } },
    session_filters: [plugin("capsules", "filters.udp.udp_proxy.session.http_capsule.v3.FilterConfig")],
    tunneling_config,
  });
  const validation_context = { trusted_ca: { filename: proxy.cert } };
  const tls = { sni: proxy.name, common_tls_context: { validation_context, alpn_protocols: [version] } };
  const explicit_http_config = {
    h3: { http3_protocol_options: { allow_extended_connect: true } },
    h2: { http2_protocol_options: { allow_connect: true } },
    "http/1.1": { http_protocol_options: {} },
  }[version];
  const options = "upstreams.http.v3.HttpProtocolOptions";
  const lb_endpoints = [{ endpoint: { address: socketAt(proxy.host, proxy.port) } }];
  const listener = { address: socketAt("127.0.0.1", port, "UDP"), listener_filters: [forwarder] };
  return start(owner, on, "127.0.0.1", port, listener, {
    connect_timeout: "20s",
    load_assignment: { cluster_name: "out", endpoints: [{ lb_endpoints }] },
    typed_extension_protocol_options: { [`envoy.extensions.${options}`]: typed(options, { explicit_http_config }) },
    transport_socket:
      version === "h3"
        ? plugin("envoy.transport_sockets.quic", "transport_sockets.quic.v3.QuicUpstreamTransport", {
            upstream_tls_context: tls,
          })
        : plugin("tls", "transport_sockets.tls.v3.UpstreamTlsContext", tls),
  });
}
