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
