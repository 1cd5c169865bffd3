// Name servers that others wrote, and dig.
import { tempFile } from "./files.js";
import { local } from "./host.js";
import { needs, needsSandbox } from "./needs.js";

export const needsDns = { ...needsSandbox, ...needs("dig", "bind9-dnsutils"), ...needs("dnsmasq", "dnsmasq-base") };

/** dnsmasq on port 53 of `hosts`, with `lines` as its settings. `asked(name)` lists who has asked it for that name. */
export async function startDnsmasq(owner, { on = local, hosts, lines }) {
  const usual = ["no-resolv", "no-hosts", "bind-interfaces", "log-queries", "log-facility=-", "local-ttl=300"];
  const config = [...usual, ...hosts.map((host) => `listen-address=${host}`), ...lines, ""].join("\n");
  const path = tempFile(owner, "dnsmasq.conf", config);
  const server = on.start(owner, ["dnsmasq", "-k", "--user=root", "--group=", "--pid-file=", `--conf-file=${path}`]);
  await server.waitForLog("started, version");
  const asked = (name, type = "") =>
    server
      .lines(` query[${type}`)
      .filter((line) => line.includes(`] ${name} from `))
      .map((line) => line.split(" ").at(-1));
  return Object.assign(server, { asked });
}

/** Runs dig on the host `on` against `server`. `data` has the answers' values, and `text` all that it printed. */
export async function dig(on, server, ...args) {
  const text = await on.must(["dig", "-r", `@${server}`, "+time=15", "+tries=3", ...args.map(String)]);
  const section = /ANSWER SECTION:\n(.*?)\n\n/s.exec(text)?.[1].split("\n") ?? [];
  return {
    text,
    status: /status: (\w+)/.exec(text)?.[1],
    flags: /;; flags: ([a-z ]*);/.exec(text)?.[1].split(" "),
    data: section.map((line) => /^\S+\s+\d+\s+\w+\s+\w+\s+(.*)/.exec(line)[1]),
  };
}
