// Finds the gateway that a command is meant for, among those in this network namespace.
import { listenPorts } from "../config/listeners.js";
import { OPTIONS, type Settings } from "../config/options.js";
import { SettingsError } from "../config/settings-error.js";
import type { Identity } from "../gateway/control-api.js";
import { portOfControlName } from "../gateway/control-name.js";
import { SystemFailure } from "../net/errno.js";
import { messageOf } from "../net/failure.js";
import { abstractSockets, boundSockets } from "../system/sockets.js";
import { ControlClient } from "./control-client.js";
import { holdsSocket, holdsTun } from "./holdings.js";
import { report } from "./report.js";

const MOST_GATEWAYS = 64;

/** `pid` is given for a process that is trusted, but did not answer. */
type Warn = (problem: string, pid?: number) => void;

export interface Running extends Identity {
  readonly client: ControlClient;
}

/**
 * Undefined if none runs that this user may ask; any that is passed over gets a warning. `settings` choose among
 * several, by first port and then by host. Rejects with a `SettingsError`.
 */
export async function findGateway(
  settings: Settings,
  warn: Warn = (problem) => report("warning", problem),
): Promise<Running | undefined> {
  const { host } = settings;
  const [port] = listenPorts(settings);
  const all = controlSockets();
  const named = all.filter((socket) => socket.port === port);
  const others = all.filter((socket) => socket.port !== port);
  const found = await identifyAll(named, warn);
  // A name has only the first of a gateway's ports.
  if (found.length === 0) found.push(...(await identifyAll(others, warn)));
  const onPort = found.filter(({ ports }) => port === undefined || ports.includes(port));
  const onHost = onPort.filter((gateway) => port !== undefined && gateway.host === String(host));
  const [gateway, another] = onHost.length > 0 ? onHost : onPort;
  if (!another) return gateway;
  const list = onPort.map((each) => `${each.host} port ${each.ports[0] ?? "none"}`).sort();
  const flag = port === undefined ? OPTIONS.port.flag : OPTIONS.host.flag;
  throw new SettingsError(`several gateways are running (${list.join(", ")}); choose one with --${flag}`, {
    usage: true,
  });
}

async function identifyAll(sockets: ReadonlyArray<{ name: string; port: number }>, warn: Warn): Promise<Running[]> {
  const found = await Promise.all(sockets.slice(0, MOST_GATEWAYS).map(({ name, port }) => identify(name, port, warn)));
  return found.filter((gateway) => gateway !== undefined);
}

async function identify(name: string, port: number, warn: Warn): Promise<Running | undefined> {
  let trusted: number | undefined;
  try {
    const client = new ControlClient(name);
    const distrust = reasonToDistrust(client, port);
    if (distrust) throw new Error(distrust);
    trusted = client.ownerPid;
    const identity = await client.get<Identity>("/api/v1/gateway");
    if (!Array.isArray(identity?.ports)) throw new Error("it does not answer as a gateway does");
    return { ...identity, client };
  } catch (error) {
    const isGone = error instanceof SystemFailure && error.code === "ECONNREFUSED";
    if (!isGone) warn(`passed over the control socket ${name}: ${messageOf(error)}`, trusted);
    return undefined;
  }
}

/** Any user can take a name. A service's user is told from the others by holding the port itself, or the TUN. */
function reasonToDistrust({ owner, ownerPid }: ControlClient, port: number): string | undefined {
  const self = process.geteuid?.();
  if (owner === self) return undefined;
  if (self !== 0) return `it belongs to user ${owner}; run this command as that user or as root`;
  if (port === 0) return holdsTun(ownerPid) ? undefined : `it belongs to user ${owner}, who has no TUN interface`;
  const listeners = boundSockets().filter((socket) => socket.port === port);
  // A socket that systemd opened for the service is root's.
  const inodes = listeners.map(({ inode }) => inode);
  const listens = listeners.some(({ user }) => user === owner) || holdsSocket(ownerPid, inodes);
  return listens ? undefined : `it belongs to user ${owner}, who does not listen on port ${port}`;
}

function controlSockets(): Array<{ name: string; port: number }> {
  try {
    const names = new Set(abstractSockets().flatMap(({ name, isAccepting }) => (isAccepting ? name : [])));
    return [...names].flatMap((name) => {
      const port = portOfControlName(name);
      return port === undefined ? [] : { name, port };
    });
  } catch (error) {
    throw new SettingsError(`cannot look for a running gateway: ${messageOf(error)}`);
  }
}
