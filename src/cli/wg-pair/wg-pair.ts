// `turnout wg-pair`: the files for a wg:// listener and for a peer of it.
import { existsSync } from "node:fs";
import { appendFile, readFile, rm, stat, truncate, writeFile } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { parseIni } from "../../config/ini.js";
import { SettingsError } from "../../config/settings-error.js";
import { readTextFile } from "../../config/text-file.js";
import { Warnings } from "../../config/warnings.js";
import { type Destination, parseDestination } from "../../net/address.js";
import { messageOf } from "../../net/failure.js";
import { printable } from "../../observe/log.js";
import { DEFAULT_MTU, readWireGuardFile } from "../../upstream/wireguard/file.js";
import { inUrl, shell } from "../quoting.js";
import { report } from "../report.js";
import { freeAddresses, type Gateway, gatewayText, newGateway, newPeer, notedEndpoint } from "./texts.js";

const USUAL_PORT = 51820;
/** wg-quick and the Android app name the interface after the file. */
const USABLE_NAME = /^[\w=+.-]{1,15}\.conf$/;

interface Wishes {
  readonly endpoint: string | undefined;
  readonly gateway: string;
  readonly peer: string | undefined;
  readonly add: boolean;
}

interface Start {
  readonly gateway: Gateway;
  readonly port: number;
  readonly endpoint?: string | undefined;
}

export async function wgPair(wishes: Wishes): Promise<void> {
  const path = wishes.peer ?? freeName(dirname(wishes.gateway));
  if (resolve(path) === resolve(wishes.gateway)) {
    throw new SettingsError("--gateway and --peer are one file; name two", { usage: true });
  }
  const start: Start = wishes.add ? await readGateway(wishes.gateway) : { gateway: newGateway(), port: USUAL_PORT };
  const endpoint = parseDestination(wishes.endpoint ?? start.endpoint ?? "", start.port);
  if (!endpoint) {
    const problem = "give --endpoint the HOST[:PORT] by which peers reach this gateway, as in home.example.net";
    throw new SettingsError(problem, { usage: true });
  }
  const addresses = freeAddresses(start.gateway);
  if (!addresses) throw new SettingsError(`${wishes.gateway}: no address is free; give Address a wider network`);
  const { file, section } = newPeer(start.gateway, endpoint, addresses, printable(basename(path)));

  await create(path, file, "name another with --peer");
  try {
    if (wishes.add) await append(wishes.gateway, section);
    else {
      const fix = "give --add to add a peer to it, or name another with --gateway";
      await create(wishes.gateway, gatewayText(start.gateway, endpoint) + section, fix);
    }
  } catch (error) {
    await rm(path, { force: true });
    throw error;
  }
  if (!USABLE_NAME.test(basename(path))) {
    report("warning", `${path}: wg-quick and the Android app need a name of up to 15 letters and digits, and ".conf"`);
  }
  process.stdout.write(instructions(wishes, path, addresses.join(" and "), endpoint));
}

function freeName(folder: string): string {
  for (let number = 1; ; number++) {
    const path = join(folder, `wg-peer${number}.conf`);
    if (!existsSync(path)) return path;
  }
}

async function readGateway(path: string): Promise<Start> {
  const text = await readTextFile(path, "the file of --gateway");
  const sections = (isSecret: (key: string) => boolean) => parseIni(text, path, new Warnings(), isSecret);
  const { device } = readWireGuardFile({ path, text, sections }, "listener", {
    warn() {},
    fail(line, problem) {
      throw new SettingsError(`${path}:${line}: ${problem}`);
    },
  });
  if ((await readFile(path)).includes(0)) throw new SettingsError(`${path} is in UTF-16; save it as UTF-8`);
  const gateway = { ...device, mtu: device.mtu === DEFAULT_MTU ? 0 : device.mtu };
  return { gateway, port: device.listenPort || USUAL_PORT, endpoint: notedEndpoint(text) };
}

async function create(path: string, text: string, fix: string): Promise<void> {
  await writeFile(path, text, { mode: 0o600, flag: "wx" }).catch(async (error: NodeJS.ErrnoException) => {
    if (error.code === "EEXIST") throw new SettingsError(`${path} exists; ${fix}`);
    // Half a file would be taken for a whole one, and would bar the next try.
    if (error.syscall !== "open") await rm(path, { force: true }).catch(() => {});
    throw new SettingsError(`cannot write ${path} (${messageOf(error)}); name other files with --gateway and --peer`);
  });
}

/** In place, so that the file keeps its owner and its mode. */
async function append(path: string, text: string): Promise<void> {
  const { size } = await stat(path);
  await appendFile(path, text).catch(async (error: NodeJS.ErrnoException) => {
    const mayWrite = error.syscall !== "open";
    // With half a section the gateway would not start.
    if (mayWrite) await truncate(path, size).catch(() => {});
    const fix = mayWrite ? "make room for it" : "run this as a user who may write it";
    throw new SettingsError(`cannot add to ${path} (${messageOf(error)}); ${fix}`);
  });
}

function instructions({ gateway, add }: Wishes, peer: string, addresses: string, { port }: Destination): string {
  const [gatewayName, peerName] = [printable(gateway), printable(peer)];
  const onGateway = add
    ? `Wrote ${peerName}, and added that peer to ${gatewayName} as ${addresses}.

On the gateway:
  sudo turnout reload`
    : `Wrote ${gatewayName} and ${peerName}. The peer is ${addresses}.

On the gateway, with UDP port ${port} open, and with your upstreams or --allow-direct:
  sudo turnout --listen "wg://[::]:${port}?config=${inUrl(gateway)}"`;
  return `${onGateway}
For a phone's WireGuard app to scan:
  qrencode -t ansiutf8 < ${shell(peerName)}
Or move ${peerName} to another host, and run one of these there:
  sudo wg-quick up ${shell(`./${basename(peerName)}`)}
  sudo turnout --port 2080 --upstream "wireguard://${inUrl(basename(peer))}"
Each device needs a file of its own. For one more:
  turnout wg-pair --add --gateway ${shell(gatewayName)}
`;
}
