// WireGuard servers on wireguard-go, and the files that clients use for them.
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { tempFile } from "./files.js";
import { formatAddress, freePort } from "./host.js";
import { ip } from "./lab.js";
import { needs, needsSandbox } from "./needs.js";

export const needsWireGuard = { ...needsSandbox, ...needs("wireguard-go"), ...needs("wg", "wireguard-tools") };

/** The addresses inside every tunnel. */
export const INNER = { server: { ip4: "10.9.0.1", ip6: "fd00:9::1" }, client: { ip4: "10.9.0.2", ip6: "fd00:9::2" } };

export const pathOf = (tool) =>
  process.env.PATH.split(":")
    .map((folder) => `${folder}/${tool}`)
    .find(existsSync);

export function keyPair() {
  const { d, x } = generateKeyPairSync("x25519").privateKey.export({ format: "jwk" });
  const base64 = (text) => Buffer.from(text, "base64url").toString("base64");
  return { secret: base64(d), public: base64(x) };
}

export const newKeys = () => ({ server: keyPair(), client: keyPair(), preshared: randomBytes(32).toString("base64") });

/** A section of a file. Keys whose value is undefined are left out. */
export const wgSection = (name, keys) =>
  `[${name}]\n${Object.entries(keys)
    .flatMap(([key, value]) => (value === undefined ? [] : `${key} = ${value}\n`))
    .join("")}`;

/** Runs wireguard-go on the host `on`, with the interface `wg0` set up by the text `config`, at `addresses`. */
export async function startWireGuardGo(owner, on, config, addresses, wrapper = []) {
  const script = "mount -n -t tmpfs run /var/run && exec wireguard-go --foreground wg0";
  const program = on.start(owner, [...wrapper, "unshare", "--mount", "sh", "-c", script]);
  const wg = (...args) => on.must(["nsenter", `--mount=/proc/${program.pid}/ns/mnt`, "wg", ...args]);
  const isListening = () => readFileSync(`/proc/${program.pid}/comm`, "utf8") === "wireguard-go\n" && wg("show", "wg0");
  await program.waitUntil(() => Promise.resolve(isListening()).catch(() => false), "its control socket");
  await wg("setconf", "wg0", tempFile(owner, "wg0.conf", config));
  await ip(on, [
    `address add ${addresses.ip4}/24 dev wg0`,
    `address add ${addresses.ip6}/64 dev wg0 nodad`,
    "link set wg0 up",
  ]);
  return Object.assign(program, { wg });
}

/**
 * A server for one client, on the host `on`, which the client can then reach at any of its addresses. `own` and `peer`
 * are the keys of a client's two sections, and `file(own, peer)` gives its text with some of them replaced.
 */
export async function startWireGuard(owner, { on, host = on.ip4, port = freePort(), keys = newKeys(), inner = INNER }) {
  const { server, client, preshared } = keys;
  const clientAddresses = `${inner.client.ip4}/32, ${inner.client.ip6}/128`;
  const config =
    wgSection("Interface", { PrivateKey: server.secret, ListenPort: port }) +
    wgSection("Peer", { PublicKey: client.public, PresharedKey: preshared, AllowedIPs: clientAddresses });
  const start = () => startWireGuardGo(owner, on, config, inner.server);
  let program = await start();
  const own = { PrivateKey: client.secret, Address: clientAddresses, DNS: inner.server.ip4 };
  const peer = {
    PublicKey: server.public,
    PresharedKey: preshared,
    AllowedIPs: "0.0.0.0/0, ::/0",
    Endpoint: formatAddress(host, port),
  };
  return {
    ...{ on, port, keys, own, peer },
    file: (ownKeys, peerKeys) =>
      wgSection("Interface", { ...own, ...ownKeys }) + wgSection("Peer", { ...peer, ...peerKeys }),
    /** Where the client's packets last came from. */
    clientEndpoint: async () => (await program.wg("show", "wg0", "endpoints")).trim().split("\t")[1],
    stop: () => program.kill(),
    async restart() {
      await program.kill();
      program = await start();
    },
  };
}

/** The process IDs of the engines that `turnout` runs. */
export function enginesOf(turnout) {
  return readdirSync("/proc")
    .filter((pid) => /^\d+$/.test(pid))
    .filter((pid) => {
      try {
        return new RegExp(`\\(wireguard-go\\) [^Z] ${turnout.pid} `).test(readFileSync(`/proc/${pid}/stat`, "utf8"));
      } catch {
        return false;
      }
    })
    .map(Number);
}
