import type { ListenerSpec } from "../intake/listener.js";
import { DNS_PORT } from "../net/address.js";
import { type Action, combine, formatAction, meets } from "../policy/action.js";
import type { Rules } from "../policy/rules.js";
import type { UpstreamSpec } from "../upstream/protocol.js";
import { takesDns } from "./listeners.js";
import type { Settings } from "./options.js";
import { quote } from "./wording.js";

interface Parts {
  readonly settings: Settings;
  readonly listeners: readonly ListenerSpec[];
  readonly upstreams: readonly UpstreamSpec[];
  readonly rules: Rules;
  readonly users: ReadonlyMap<string, string> | undefined;
}

/** Settings that are each valid but together cannot do what they seem to. */
export function* advice(parts: Parts): Generator<string> {
  const { settings, listeners, rules, users } = parts;
  if (settings.policy !== undefined && rules.size === 0) {
    yield `${settings.policy}: there are no rules, so any upstream may carry anything; check that the file is complete`;
  }
  const takesRedirects = settings.port.length > 0 || listeners.length === 0;
  const learnsNames = settings.remoteDns || settings.sniff.length > 0 || settings.dns === "virtual";
  const { byName } = rules;
  if (byName && takesRedirects && !learnsNames) {
    yield `${settings.policy}:${byName.line}: ${byName.kinds} rules never match a redirected connection by name, ` +
      "because its name is not read; add --sniff 80,443 or --remote-dns";
  }
  if (settings.bypass.length > 0 && !settings.setup) {
    yield "--bypass changes nothing without --setup; give those networks routes or firewall rules of their own";
  }
  if (settings.closeFdOnDrop !== undefined && settings.tunFd === undefined) {
    yield "--close-fd-on-drop changes nothing without --tun-fd";
  }
  if (settings.keepAddress.length > 0 && !settings.remoteDns) {
    yield "--keep-address changes nothing without --remote-dns";
  }
  if (settings.decoy !== undefined && !listeners.some(({ row }) => row.showsDecoy)) {
    yield "--decoy changes nothing without an https:// or h3:// listener";
  }
  for (const [port, line] of rules.listenPorts) {
    if (listeners.length === 0 || listeners.some(({ at }) => at.port === port)) continue;
    yield `${settings.policy}:${line}: nothing listens on port ${port}, so this rule never matches; add it to --port or --listen`;
  }
  for (const [user, line] of rules.users) {
    if (users?.has(user) || listeners.some((listener) => listener.users?.has(user))) continue;
    const fix = users ? `add that user to ${settings.authFile} (letter case counts)` : "add --auth-file";
    yield `${settings.policy}:${line}: nobody can log in as ${quote(user)}, so this rule never matches; ${fix}`;
  }
  const everyone = settings.allow.find((prefix) => prefix.length === 0);
  const asksNoLogin = listeners.length === 0 || listeners.some(({ row, users }) => row.access === "private" && !users);
  if (everyone && asksNoLogin && settings.authFile === undefined) {
    yield `--allow ${everyone} makes an open proxy for anyone who can reach the port; narrow it or add --auth-file`;
  }
  if (settings.realDns.length > 0 && settings.dns !== "virtual") {
    yield "--real-dns changes nothing without --dns virtual";
  }
  yield* capturedDnsAdvice(parts);
  yield* unmetRequirements(parts);
}

export function* capturedDnsAdvice({ settings, listeners, upstreams, rules }: Parts): Generator<string> {
  const lacksUdp = upstreams.length > 0 && !upstreams.some(({ carriesUdp }) => carriesUdp);
  const isThroughUpstream =
    rules.match({ network: "udp", port: DNS_PORT, ip: settings.dnsAddr.host }).kind === "require";
  if (settings.dns === "direct" && takesDns(listeners) && lacksUdp && isThroughUpstream) {
    yield "no upstream carries UDP, so DNS queries will fail; add --dns over-tcp or --dns virtual";
  }
}

function* unmetRequirements({ settings, upstreams, rules }: Parts): Generator<string> {
  const isMet = (action: Action) =>
    action.kind !== "require" || upstreams.some(({ capabilities }) => meets(action, capabilities));
  const base = rules.match({});
  const outcome = settings.allowDirect ? "go direct, because of --allow-direct" : "fail";
  for (const { action, line } of rules.requirements()) {
    if (action.priority < base.priority || (action.kind === "require" && action.groups.length === 0)) continue;
    // An unmet default is reported on its own line, not again with every rule that adds to it.
    const needed = isMet(base) ? combine(base, action) : action;
    if (isMet(needed)) continue;
    yield `${settings.policy}:${line}: no upstream meets ${formatAction(needed)}, so these connections ${outcome}; ` +
      'check "capabilities" in the upstream list (letter case counts)';
  }
}
