// The gateway under test: its settings, its reloads, and what it holds when at rest.
import { readdirSync, readlinkSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { defer, eventually, local, projectPath, startTurnout, tempDir } from "../support/index.js";
import { enginesOf } from "../support/wireguard.js";
import { TIMES } from "./upstreams.js";
import { capture, PORTS, wireGuardFiles } from "./ways-in.js";

const STATS = "127.0.0.1:8080";
/** As a tag or a capability may be spelt. */
const plain = (name) => name.replace("+", "-");

export class Gateway {
  /** By transport, how often its upstream has been replaced. */
  #editions = new Map();
  #pipes;

  constructor(lab, transports) {
    Object.assign(this, { lab, transports });
  }

  async start(owner) {
    const { lab, transports } = this;
    this.folder = tempDir(owner);
    this.state = tempDir(owner);
    await local.must(["mount", "-t", "tmpfs", "-o", "size=4m,mode=700", "state", this.state]);
    defer(owner, () => local.must(["umount", "--lazy", this.state]));
    this.accessLog = join(this.state, "access.log");
    this.#list(transports);
    const wireGuard = wireGuardFiles(lab);
    writeFileSync(join(this.folder, "wg.conf"), wireGuard.gateway);
    const weigh = pathToFileURL(join(import.meta.dirname, "weigh.js"));
    const command = [process.execPath, "--expose-gc", `--import=${weigh}`, projectPath("bin/turnout.js")];
    const flags = [
      ...["--list", "list", "--policy", "rules", "--probe", 5, "--test-dns", lab.site.ip4, "--threads", 2, ...TIMES],
      ...["--listen", `tproxy://:${PORTS.tproxy}`, "--listen", `dns://:${PORTS.dns}`, "--tun", "tun0"],
      ...["--listen", `wg://[::]:${PORTS.wireGuard}?config=wg.conf&engine=wireguard-go`],
      ...["--dns", "virtual", "--name-servers", lab.site.ip4, "--dns-addr", lab.site.ip4],
      ...["--state-dir", this.state, "--access-log", this.accessLog, "--stats-bind", STATS],
    ];
    this.program = await startTurnout(owner, flags, {
      on: lab.gateway,
      port: PORTS.main,
      command,
      cwd: this.folder,
      hedges: true,
    });
    this.#pipes = this.#countPipes();
    await capture(owner, lab, wireGuard.client);
  }

  /** The next reload finds another upstream for `transport`, and the old one has to see its flows out. */
  replace(transport) {
    this.#editions.set(transport.name, (this.#editions.get(transport.name) ?? 0) + 1);
    this.#list(this.transports);
  }

  /** Waits until the list has been read anew, and has `transports`. */
  async reload(transports = this.transports) {
    this.#list(transports);
    const done = () => this.program.lines(`, ${transports.length} rule`).length;
    // One may be under way already.
    const wanted = done() + 2;
    await this.program.waitUntil(() => done() >= wanted || void this.program.signal("SIGHUP"), "a reload");
  }

  /** Takes away the upstreams, whose idle connections would last for minutes, and waits until only listeners are left. */
  async rest() {
    await this.reload(this.transports.slice(0, 1));
    const listens = new RegExp(`^tcp +LISTEN|^udp +UNCONN.*:(${Object.values(PORTS).join("|")}) `);
    let left;
    const isIdle = async () => {
      const sockets = (await this.lab.gateway.must(["ss", "-Htuanp"])).split("\n");
      left = sockets.filter((line) => line.includes(`pid=${this.program.pid},`) && !listens.test(line));
      if (this.#countPipes() > this.#pipes) left.push("the pump's pipes");
      if (enginesOf(this.program).length > 1) left.push("a WireGuard tunnel");
      return left.length === 0;
    };
    await eventually(isIdle, () => `these to close:\n${left.join("\n")}`);
  }

  /** What each descriptor is, as "socket" or a path. */
  descriptors() {
    const folder = `/proc/${this.program.pid}/fd`;
    return readdirSync(folder).flatMap((fd) => {
      try {
        return readlinkSync(join(folder, fd)).replace(/:\[\d+\]$/, "");
      } catch {
        // It has just been closed.
        return [];
      }
    });
  }

  /** In bytes: what JavaScript `holds`, and what is `resident`. */
  async memory() {
    const count = this.program.lines("weighs ").length + 1;
    this.program.signal("SIGUSR2");
    const { heapUsed, external, rss } = JSON.parse((await this.program.waitForLog("weighs ", count)).slice(7));
    return { holds: heapUsed + external, resident: rss };
  }

  #countPipes() {
    return this.descriptors().filter((kind) => kind === "pipe").length;
  }

  #list(transports) {
    const tag = (name) => `${plain(name)}-${this.#editions.get(name) ?? 0}`;
    const section = ({ name, lines, via }) => [
      `[${tag(name)}]`,
      ...lines,
      `capabilities = ${plain(name)}`,
      ...(via ? [`via = ${tag(via)}`] : []),
    ];
    const rule = ({ name, port, either = [name] }) => `dst port ${port} require ${either.map(plain).join(" or ")}`;
    for (const [name, lines] of Object.entries({
      list: transports.filter(({ lines }) => lines).flatMap(section),
      rules: transports.map(rule),
    })) {
      const path = join(this.folder, name);
      writeFileSync(`${path}.new`, `${lines.join("\n")}\n`);
      renameSync(`${path}.new`, path);
    }
  }
}
