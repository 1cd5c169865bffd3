import { ANY_IPV6 } from "../../net/ip.js";
import { ENGINE_KINDS } from "../../system/wireguard-engine.js";
import { readWireGuardFile } from "../../upstream/wireguard/file.js";
import { publicKeyOf } from "../../upstream/wireguard/key-pair.js";
import type { TunnelSettings } from "../../upstream/wireguard/tunnel.js";
import type { ListenerFields } from "../listener.js";

export async function readSettings(fields: ListenerFields): Promise<TunnelSettings> {
  const { host, port } = fields.at;
  const engine = ENGINE_KINDS.find((kind) => kind === fields.text("engine"));
  if (!engine && fields.text("engine") !== undefined) fields.fail(`expected engine=${ENGINE_KINDS.join(" or ")}`);
  const everywhere = `write wg://[::]:${port}`;
  if (!host.isAny) {
    fields.fail(`WireGuard cannot listen on one address alone; ${everywhere}, and narrow that in the firewall`);
  }
  if (!host.equals(ANY_IPV6)) fields.warn(`WireGuard listens on IPv6 too; ${everywhere} to say so`);

  const file = (await fields.file("config")) ?? fields.fail('add ?config=FILE; "turnout wg-pair" writes such a file');
  const { path } = file;
  const { device } = readWireGuardFile(file, "listener", {
    warn: (line, problem) => fields.warn(`${path}:${line}: ${problem}`),
    fail: (line, problem) => fields.fail(`${path}:${line}: ${problem}`),
  });
  if (device.listenPort !== 0 && device.listenPort !== port) {
    fields.fail(`${path} has ListenPort = ${device.listenPort}; make the two ports agree`);
  }
  const publicKey = publicKeyOf(device.privateKey);
  for (const { tag, udpPort, serverKeys } of fields.upstreams) {
    if (serverKeys?.includes(publicKey)) {
      fields.fail(`the upstream "${tag}" leads to this very listener, which is a loop; its file is for another host`);
    }
    if (udpPort?.port === port) fields.fail(`the upstream "${tag}" has that port; remove ListenPort from its file`);
  }
  return { path, engine, device: { ...device, listenPort: port, mark: device.mark || fields.mark } };
}
