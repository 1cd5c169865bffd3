// A plain HTTP proxy that connects nowhere, and can demand Digest.
import { createHash } from "node:crypto";
import http from "node:http";
import { echo } from "./gateway.js";
import { listen } from "./servers.js";
import { Wire } from "./wire.js";

/**
 * Tunnels and upgrades echo, and other requests go to `script.serve(request, response, body)`. `script` may be changed
 * at any time, and may also hold:
 *
 * - `connect`: the status for CONNECT.
 * - `password`, `algorithms`, `nonce`: demand Digest. `forgetful`: never call an old nonce stale.
 * - `offer`: a Proxy-Authenticate to refuse everything with.
 * - `begin(request, response)`: called before the body is read.
 *
 * `requests` has Node's request for each one that came, whether it passed or not.
 */
export async function startWebProxy(owner, script = {}) {
  const requests = [];
  const used = new Set();
  const challenged = (request) => {
    requests.push(request);
    const offers = script.offer ? [script.offer] : script.password && checkDigest(request, script, used);
    if (!offers) return false;
    const lines = offers.map((offer) => `Proxy-Authenticate: ${offer}\r\n`).join("");
    request.socket.end(`HTTP/1.1 407 No\r\n${lines}Connection: close\r\n\r\nWho are you?`);
    request.resume().socket.resume();
    return true;
  };
  const tunnel = (answer) => (request, socket, early) => {
    if (challenged(request)) return;
    socket.write(`HTTP/1.1 ${answer(request)}\r\n\r\n`);
    socket.write(early);
    echo(new Wire(socket));
  };
  const server = http.createServer((request, response) => {
    if (challenged(request)) return;
    const chunks = [];
    script.begin?.(request, response);
    request.on("data", (chunk) => chunks.push(chunk));
    request.on("end", () => script.serve?.(request, response, Buffer.concat(chunks)));
  });
  server.on(
    "connect",
    tunnel(() => `${script.connect ?? 200} So`),
  );
  server.on(
    "upgrade",
    tunnel(({ headers }) => `101 Go\r\nConnection: upgrade\r\nUpgrade: ${headers.upgrade}`),
  );
  return { ...(await listen(owner, (socket) => server.emit("connection", socket))), script, requests };
}

/** The challenges to answer with, or nothing if the request may pass. */
function checkDigest({ method, url, headers }, { password, algorithms = ["MD5"], nonce = "one", forgetful }, used) {
  const given = Object.fromEntries(
    [...(headers["proxy-authorization"] ?? "").matchAll(/(\w+)=(?:"([^"]*)"|([\w-]+))/g)].map((m) => [
      m[1],
      m[2] ?? m[3],
    ]),
  );
  const hash = (...parts) =>
    createHash(given.algorithm === "SHA-256" ? "sha256" : "md5")
      .update(parts.join(":"))
      .digest("hex");
  const expected = hash(hash("nina", "a, b", password), given.nonce, given.nc, given.cnonce, "auth", hash(method, url));
  const right = given.response === expected && given.opaque === "x" && !used.has(given.nonce + given.nc);
  used.add(given.nonce + given.nc);
  if (right && given.nonce === nonce) return undefined;
  const rest = `realm="a, b", nonce="${nonce}", opaque="x", qop="auth-int,auth", stale=${right && !forgetful}`;
  return ['Basic realm="a"', ...algorithms.map((algorithm) => `Digest algorithm=${algorithm}, ${rest}`)];
}
