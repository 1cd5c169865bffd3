import { type Action, combine, formatAction, meets } from "../policy/action.js";
import type { Rules } from "../policy/rules.js";
import type { UpstreamSpec } from "../upstream/protocol.js";
import type { Settings } from "./options.js";
import { quote } from "./wording.js";

interface Parts {
  readonly settings: Settings;
  readonly upstreams: readonly UpstreamSpec[];
  readonly rules: Rules;
  readonly users: ReadonlyMap<string, string> | undefined;
}

/** Settings that are each valid but together cannot do what they seem to. */
export function* advice(parts: Parts): Generator<string> {
  const { settings, rules, users } = parts;
  if (settings.policy !== undefined && rules.size === 0) {
    yield `${settings.policy}: there are no rules, so any upstream may carry anything; check that the file is complete`;
  }
  if (rules.firstDomainLine !== undefined && !settings.remoteDns && settings.sniff.length === 0) {
    yield `${settings.policy}:${rules.firstDomainLine}: "dst domain" rules never match a redirected connection, ` +
      "because its name is not read; add --sniff 80,443 or --remote-dns";
  }
  if (settings.keepAddress.length > 0 && !settings.remoteDns) {
    yield "--keep-address changes nothing without --remote-dns";
  }
  for (const [port, line] of rules.listenPorts) {
    if (settings.port.length === 0 || settings.port.includes(port)) continue;
    yield `${settings.policy}:${line}: nothing listens on port ${port}, so this rule never matches; add it to --port`;
  }
  for (const [user, line] of rules.users) {
    if (users?.has(user)) continue;
    const fix = users ? `add that user to ${settings.authFile} (letter case counts)` : "add --auth-file";
    yield `${settings.policy}:${line}: nobody can log in as ${quote(user)}, so this rule never matches; ${fix}`;
  }
  const everyone = settings.allow.find((prefix) => prefix.length === 0);
  if (everyone && settings.authFile === undefined) {
    yield `--allow ${everyone} makes an open proxy for anyone who can reach the port; narrow it or add --auth-file`;
  }
  yield* unmetRequirements(parts);
}

function* unmetRequirements({ settings, upstreams, rules }: Parts): Generator<string> {
  const isMet = (action: Action) =>
    action.kind !== "require" || upstreams.some(({ capabilities }) => meets(action, capabilities));
  const base = rules.match({});
  const outcome = settings.allowDirect ? "go direct, because of --allow-direct" : "fail";
  for (const { action, line } of rules.requirements()) {
    if (action.priority < base.priority) continue;
    // An unmet default is reported on its own line, not again with every rule that adds to it.
    const needed = isMet(base) ? combine(base, action) : action;
    if (isMet(needed)) continue;
    yield `${settings.policy}:${line}: no upstream meets ${formatAction(needed)}, so these connections ${outcome}; ` +
      'check "capabilities" in the upstream list (letter case counts)';
  }
}
