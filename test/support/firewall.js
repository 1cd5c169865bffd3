import { projectPath } from "./files.js";
import { needs, needsSandbox } from "./needs.js";

/** The port and the mark that the example rules name. */
export const REDIRECT_PORT = 2080;
export const EXEMPT_MARK = 255;

/** The example rules in deploy/: test options that skip without the tool, and `load(host)`. */
export const firewalls = {
  nft: {
    needs: { ...needsSandbox, ...needs("nft", "nftables") },
    load: (host) => host.must(["nft", "-f", projectPath("deploy/turnout.nft")]),
  },
  iptables: {
    needs: { ...needsSandbox, ...needs("iptables-restore", "iptables") },
    async load(host) {
      for (const tool of ["iptables", "ip6tables"]) {
        await host.must([`${tool}-restore`, "--noflush", projectPath(`deploy/turnout.${tool}`)]);
      }
    },
  },
};

export const TPROXY_PORT = 2081;

/** The same for the examples that give the LAN's TCP and UDP to `--listen tproxy://:2081`. */
export const tproxyFirewalls = {
  nft: {
    needs: firewalls.nft.needs,
    load: (host) => loadTproxy(host, [["nft", "-f", "turnout.nft"]]),
  },
  iptables: {
    needs: firewalls.iptables.needs,
    load: (host) =>
      loadTproxy(
        host,
        ["iptables", "ip6tables"].map((tool) => [`${tool}-restore`, "--noflush", `turnout.${tool}`]),
      ),
  },
};

async function loadTproxy(host, commands) {
  const routes = ["-4", "-6"].map((family) => ["ip", family, "-batch", "turnout.routes"]);
  for (const command of [...routes, ...commands]) await host.must(command, { cwd: projectPath("deploy/tproxy") });
}
