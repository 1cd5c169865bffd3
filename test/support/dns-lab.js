// A lab whose gateway captures with TPROXY, with an upstream and a real name server outside.
import { countLeaks } from "./capture.js";
import { needsDns, startDnsmasq } from "./dns.js";
import { TPROXY_PORT, tproxyFirewalls } from "./firewall.js";
import { formatAddress } from "./host.js";
import { createLab } from "./lab.js";
import { startTurnout } from "./turnout.js";

export const needsDnsLab = { ...needsDns, ...tproxyFirewalls.nft.needs };

const texts = ["a", "b", "c", "d"].map((letter) => `"${letter.repeat(200)}"`);

/** What the name server outside knows. */
export const FAR_ZONE = {
  longText: texts.join(" "),
  lines: [
    "local=/net/",
    "host-record=www.example.net,mx.example.net,mail.example.net,203.0.113.10,2001:db8:3::10",
    "mx-host=example.net,mx.example.net,10",
    "srv-host=_sip._udp.example.net,mx.example.net,5060",
    `txt-record=long.example.net,${texts}`,
    // HTTPS, with the hint 203.0.113.10.
    "dns-rr=www.example.net,65,00010000040004cb00710a",
  ],
};

/** The upstream is a second gateway, spoken to in `protocol`. It prints its access log. */
export async function startDnsLab(owner, flags, protocol = "socks5") {
  const lab = await createLab(owner);
  const { gateway, origin, site } = lab;
  const usual = ["--probe", 0, "--max-wait", 20];
  const exit = ["-u", "direct://", "--allow", "198.51.100.0/24", "--name-servers", site.ip4, "--access-log", "-"];
  const [upstream, far, leaks] = await Promise.all([
    startTurnout(owner, [...usual, ...exit], { on: origin }),
    startDnsmasq(owner, { on: origin, hosts: [site.ip4, site.ip6], lines: FAR_ZONE.lines }),
    countLeaks(lab),
    tproxyFirewalls.nft.load(gateway),
  ]);
  const own = [`--${protocol}`, formatAddress(origin.ip4, upstream.port), "--listen", `tproxy://:${TPROXY_PORT}`];
  const all = [...usual, ...own, "--dns-addr", site.ip4, "--state-dir", "none", ...flags];
  return { ...lab, upstream, far, leaks, turnout: await startTurnout(owner, all, { on: gateway, port: null }) };
}
