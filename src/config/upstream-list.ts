import { CAPABILITY } from "../policy/action-syntax.js";
import type { Protocol, UpstreamSpec } from "../upstream/protocol.js";
import { PROTOCOLS } from "../upstream/protocols.js";
import { type Entry, parseIni, type Section } from "./ini.js";
import type { Settings } from "./options.js";
import { chooseProbeTargets, probeUrl, reachableTargets } from "./probe-targets.js";
import { type Origin, SectionFields } from "./section-fields.js";
import { SettingsError } from "./settings-error.js";
import { checkKeys } from "./upstream-keys.js";
import { applyUdpKeys } from "./upstream-udp.js";
import { entriesOfUrl, protocolNamed } from "./upstream-url.js";
import { parseUrl, URL_FORM } from "./url.js";
import { destination, seconds, type Value, warmCount } from "./values.js";
import type { Warnings } from "./warnings.js";
import { oneOf, quote } from "./wording.js";

/** An upstream whose tag is not settled yet. */
export interface Draft extends Omit<UpstreamSpec, "tag"> {
  /** The tag that it asks for, if any. */
  readonly tag: string | undefined;
  /** Its keys that mean nothing. */
  readonly ignored: readonly Entry[];
  place(key: string): string;
}

const TAG = /^\P{Cc}{1,255}$/u;

const protocol: Value<Protocol> = {
  name: "PROTOCOL",
  expected: oneOf(PROTOCOLS.flatMap(({ names }) => names.slice(0, 1))),
  parse: protocolNamed,
};

const CAPABILITIES = new RegExp(`^(?:${CAPABILITY}(?:(?:\\s*,\\s*|\\s+)${CAPABILITY})*)?`, "u");

const capabilities: Value<ReadonlySet<string>> = {
  name: "NAMES",
  expected: "names parted by spaces or commas",
  // Like moproxy, this keeps what comes before a stray character, so that the same rules pick the same upstreams.
  parse(text, { warn }) {
    const understood = CAPABILITIES.exec(text)?.[0] ?? "";
    const rest = text.slice(understood.length);
    if (/[^\s,]/.test(rest)) warn(`${quote(rest.trim())} is ignored; a name holds only letters, digits, "-" and "_"`);
    return new Set(understood.match(/[^\s,]+/g));
  },
};

export function parseUpstreamList(text: string, path: string, warnings: Warnings): Section[] {
  return parseIni(text, path, warnings, (key) => PROTOCOLS.some(({ keys }) => keys[key] === "credential"));
}

export async function readUpstream(
  written: Section,
  origin: Origin,
  settings: Settings,
  warnings: Warnings,
): Promise<Draft> {
  const fields = new SectionFields(withUrlExpanded(written, origin), origin, warnings);
  const spoken = fields.value("protocol", protocol) ?? fields.missing("protocol", "socks5");
  const ignored = checkKeys(fields, spoken, (line, problem) => warnings.add(`${origin.place(line)}: ${problem}`));
  const blueprint = await applyUdpKeys(await spoken.configure(fields), spoken, fields, settings);
  const fingerprint = JSON.stringify([settings.mark, fields.consulted]);
  const via = fields.text("via") || undefined;
  if (fields.entry("via")?.value === "")
    fields.warn("via", "it is empty, so this upstream is reached directly; give a tag");
  if (via !== undefined && spoken.needsHost) {
    fields.fail("via", `${spoken.names[0]} makes no TCP connection to a server that another could carry; remove "via"`);
  }
  const tag = fields.text("tag") || written.name || (origin.tagsByAddress && blueprint.address) || undefined;
  if (tag !== undefined && !TAG.test(tag)) fields.fail("tag", "expected up to 255 printable characters");
  const probing = chooseProbeTargets(
    { testUrl: fields.values("test url", probeUrl), testDns: fields.values("test dns", destination(53)) },
    reachableTargets(settings, blueprint),
    settings,
  );
  const isUnprobed =
    !blueprint.checksItself && probing.probeTargets.every((target) => blueprint.serves?.(target) === false);
  if (settings.probeMs > 0 && isUnprobed) {
    fields.warn(
      "test dns",
      'this upstream can reach no probe target; give it a "test dns" or a "test url" that it can',
    );
  }
  return {
    ...blueprint,
    tag,
    via,
    fingerprint,
    ignored,
    secrets: fields.files,
    place: (key) => fields.place(key),
    protocol: spoken.label,
    ...probing,
    warm: fields.value("warm", warmCount) ?? settings.warm,
    maxWaitMs: fields.value("max wait", seconds()) ?? settings.maxWaitMs,
    scoreBase: fields.integer("score base", -(2 ** 31), 2 ** 31 - 1) ?? 0,
    capabilities: fields.value("capabilities", capabilities) ?? new Set(),
  };
}

/** Keys of its own come first, and so count before the URL's. */
function withUrlExpanded(section: Section, origin: Origin): Section {
  const entry = section.entries.find(({ key }) => key === "url");
  if (!entry) return section;
  const fail = (problem: string): never => {
    throw new SettingsError(`${origin.place(entry.line)}: url: ${problem}`);
  };
  const url = parseUrl(entry.value) ?? fail(`expected ${URL_FORM}`);
  return { ...section, entries: [...section.entries, ...entriesOfUrl(url, entry.line, fail)] };
}
