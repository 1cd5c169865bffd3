// Proxies that others wrote. Each takes `{ on, host, port }`, and all but dante `{ user, password }`.
import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir, tempFile } from "./files.js";
import { formatAddress, freePort, local } from "./host.js";
import { AS_NOBODY, isTrueRoot } from "./needs.js";
import { eventually } from "./wait.js";

// Started as root these programs switch to another user, and a user namespace has no other.
export const UNPRIVILEGED = isTrueRoot ? AS_NOBODY : ["unshare", "--map-user=65534", "--map-group=65534"];

function peer(protocol, commandFor) {
  return async (owner, { on = local, host = on.ip4, port = freePort(), user, password, ...options } = {}) => {
    const address = formatAddress(host, port);
    const folder = tempDir(owner);
    chmodSync(folder, 0o777);
    const file = (lines) => {
      const path = tempFile(owner, "peer.conf", `${lines.filter(Boolean).join("\n")}\n`);
      chmodSync(join(path, ".."), 0o755);
      chmodSync(path, 0o644);
      return path;
    };
    const command = commandFor({ on, host, port, address, user, password, folder, file, ...options });
    // A predecessor's workers end a moment after it.
    await eventually(async () => (await on.must(["ss", "-Hltn", `src ${address}`])) === "", "a free port");
    // In a process namespace of its own, so that its workers end with it.
    const contained = ["unshare", "--pid", "--fork", "--kill-child", "sh", "-c", '"$@"; exit', "sh"];
    const program = on.start(owner, [...(options.wrapper ?? []), ...contained, ...UNPRIVILEGED, ...command], {
      cwd: folder,
    });
    const listening = async () => (await on.must(["ss", "-Hltn", `sport = :${port}`])) !== "";
    await program.waitUntil(listening, "a listening socket");
    const key = protocol === "http" ? "http" : "socks";
    const credentials = user ? [`${key} username = ${user}`, `${key} password = ${password}`] : [];
    const section = (tag, ...lines) =>
      [`[${tag}]`, `address = ${address}`, `protocol = ${protocol}`, ...credentials, ...lines, ""].join("\n");
    return Object.assign(program, { protocol, host, port, address, section });
  };
}

/** Debian's dante-server, for TCP and UDP. It knows only the system's accounts, so it runs without passwords. */
export const startDante = peer("socks5", ({ on, host, port, folder, file }) => {
  const config = file([
    "logoutput: stderr",
    `internal: ${host} port = ${port}`,
    `external: ${on.ip4}`,
    `external: ${on.ip6}`,
    "clientmethod: none",
    "socksmethod: none",
    "client pass { from: 0/0 to: 0/0 }",
    "socks pass { from: 0/0 to: 0/0 }",
  ]);
  return ["danted", "-f", config, "-p", join(folder, "pid")];
});

export const startMicrosocks = peer("socks5", ({ host, port, user, password }) => [
  ...["microsocks", "-i", host, "-p", String(port)],
  ...(user ? ["-u", user, "-P", password] : []),
]);

export const startTinyproxy = peer("http", ({ host, port, user, password, file }) => {
  const config = file([`Listen ${host}`, `Port ${port}`, "Timeout 600", user && `BasicAuth ${user} ${password}`]);
  return ["tinyproxy", "-d", "-c", config];
});

/** Also takes `digest` to ask for that rather than Basic, a `certificate` to listen with TLS, and more `rules`. */
export const startSquid = peer("http", ({ port, address, user, password, file, digest, certificate, rules = [] }) => {
  const checker = file([`while read -r line; do [ "$line" = '${user} ${password}' ] && echo OK || echo ERR; done`]);
  const askBasic = [`auth_param basic program /bin/sh ${checker}`];
  const askDigest = [
    `auth_param digest program /usr/lib/squid/digest_file_auth ${file([`${user}:${password}`])}`,
    ...["auth_param digest realm test", "auth_param digest children 1"],
  ];
  const { cert, key } = readable(certificate, file);
  const config = file([
    certificate ? `https_port ${address} tls-cert=${cert} tls-key=${key}` : `http_port ${address}`,
    ...(user ? [...(digest ? askDigest : askBasic), "acl known proxy_auth REQUIRED"] : []),
    ...rules,
    `http_access allow ${user ? "known" : "all"}`,
    ...["visible_hostname squid.test", "pid_filename none", "access_log none", "cache_log /dev/null"],
    ...["cache deny all", "cache_mem 0", "pinger_enable off", "max_filedescriptors 4096"],
  ]);
  // The service name keeps the shared memory of two instances apart.
  return ["squid", "-N", "-d", "1", "-n", `test${port}`, "-f", config];
});

/**
 * Debian's nghttp2-proxy: HTTP/2 and HTTP/1.1 in front of `backend`, a plain HTTP proxy. With a `certificate` it
 * listens with TLS. `flags` are more of its own.
 */
export const startNghttpx = peer("http", ({ host, port, file, backend, certificate, flags = [] }) => {
  const { cert, key } = readable(certificate, file);
  return [
    ...["nghttpx", "--conf=/dev/null", "--single-process", "--single-thread", "--http2-proxy", "--no-ocsp"],
    ...[`--frontend=${host},${port}${certificate ? "" : ";no-tls"}`, `--backend=${backend.host},${backend.port}`],
    // By default one stalled upload uses up the connection's window, and holds the others up for 30 s.
    "--frontend-http2-connection-window-size=16M",
    ...["--backend-connections-per-host=10000", ...flags, ...(certificate ? [key, cert] : [])],
  ];
});

/** Copies that the peer's user can read. */
function readable(certificate, file) {
  const copy = (path) => file([readFileSync(path, "utf8")]);
  return certificate ? { cert: copy(certificate.cert), key: copy(certificate.key) } : {};
}
