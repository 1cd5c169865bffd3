import dgram from "node:dgram";
import { once } from "node:events";
import net from "node:net";
import { join } from "node:path";
import { defer } from "./owner.js";
import { Program } from "./program.js";
import { sandboxed } from "./sandbox.js";
import { inTime } from "./wait.js";
import { Wire } from "./wire.js";

let lastPort = sandboxed ? 20_000 : 10_000 + (process.pid % 200) * 100;

/** A port that nothing in this sandbox has used, below the range that the kernel picks from. */
export const freePort = () => ++lastPort;

export const formatAddress = (host, port) => (host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`);

/** A network namespace to run programs and open sockets in. `ip4` is where servers listen unless told otherwise. */
class Host {
  ip4 = "127.0.0.1";
  ip6 = "::1";
  /** Put before a command, runs it on this host under the same process ID. */
  prefix = [];

  /** Starts a program, which is killed when `owner` ends. */
  start(owner, command, options) {
    const program = new Program([...this.prefix, ...command], options);
    defer(owner, () => program.kill());
    return program;
  }

  /** Runs a program to its end, whatever its `status`. */
  async run(command, options) {
    const program = new Program([...this.prefix, ...command], { timeout: 120_000, ...options });
    await program.exited;
    return program;
  }

  /** Runs a program that must succeed, and returns its output. */
  async must(command, options) {
    const program = await this.run(command, options);
    if (program.status !== 0) throw new Error(String(program));
    return program.stdout;
  }

  /** Connects from this host. `first` is sent with no gap that a busy machine could stretch past a sniffer's wait. */
  async connect(owner, { host, port, localAddress }, first = "") {
    const wire = new Wire(await this.openSocket({ host, port, localAddress }, Buffer.from(first)));
    defer(owner, () => wire.close());
    return wire;
  }

  async openSocket(options, first = "") {
    const socket = net.connect({ ...options, allowHalfOpen: true });
    if (first.length > 0) socket.write(first);
    await once(socket, "connect");
    return socket;
  }

  async openServer(options) {
    const server = net.createServer().listen(options);
    await once(server, "listening");
    return server;
  }

  async openDatagrams({ type, ...at }) {
    const socket = dgram.createSocket(type).bind(at);
    await once(socket, "listening");
    return socket;
  }
}

/** A namespace with no name, held by an agent that opens sockets in it and hands them over. */
class OtherHost extends Host {
  #agent;
  #asked = 0;

  constructor(agent) {
    super();
    this.#agent = agent;
    this.pid = agent.pid;
    this.prefix = ["nsenter", `--net=/proc/${agent.pid}/ns/net`];
  }

  openSocket(options, first = "") {
    return this.#ask({ connect: options, first });
  }

  openServer(options) {
    return this.#ask({ listen: options });
  }

  openDatagrams(options) {
    return this.#ask({ bind: options });
  }

  #ask(request) {
    const answer = new Promise((resolve, reject) => {
      const id = ++this.#asked;
      let server;
      const hear = (message, handle) => {
        if (message.id !== id) return;
        // The agent has yet to let go of a server, and could take connections meant for it.
        if (handle instanceof net.Server || handle instanceof dgram.Socket) {
          server = handle;
          return;
        }
        this.#agent.off("message", hear);
        if (message.error) reject(Object.assign(new Error(message.error), { code: message.code }));
        else resolve(server ?? Object.assign(handle, { allowHalfOpen: true }));
      };
      this.#agent.on("message", hear).send({ id, ...request });
    });
    return inTime(answer, JSON.stringify(request));
  }
}

/** The namespace of the test itself, which has only loopback. */
export const local = new Host();

/** A new host with only loopback. It vanishes when `owner` ends or this process dies. */
export async function createHost(owner) {
  const command = ["unshare", "--net", process.execPath, join(import.meta.dirname, "host-agent.js")];
  const agent = local.start(owner, command, { stdio: ["ignore", "pipe", "pipe", "ipc"] });
  await agent.waitForLog("ready");
  const host = new OtherHost(agent.child.setMaxListeners(0));
  await host.must(["ip", "link", "set", "lo", "up"]);
  return host;
}
