import { CAPABILITY } from "../policy/rule-syntax.js";
import type { Protocol, UpstreamSpec } from "../upstream/protocol.js";
import { PROTOCOLS } from "../upstream/protocols.js";
import { parseIni, quoteKey, type Section } from "./ini.js";
import type { Settings } from "./options.js";
import { chooseProbeTargets, probeUrl } from "./probe-targets.js";
import { SectionFields } from "./section-fields.js";
import { destination, integer, seconds, type Value, warmCount } from "./values.js";
import type { Warnings } from "./warnings.js";
import { nearest, oneOf, quote } from "./wording.js";

/** An upstream whose tag is not settled yet. */
export interface Draft extends Omit<UpstreamSpec, "tag"> {
  /** The tag that the user gave it, if any. */
  readonly tag: string | undefined;
  readonly place: string;
}

const COMMON_KEYS = [
  "address",
  "protocol",
  "tag",
  "test dns",
  "test url",
  "warm",
  "max wait",
  "score base",
  "capabilities",
];
const TAG = /^\P{Cc}{1,255}$/u;

export function protocolNamed(name: string): Protocol | undefined {
  return PROTOCOLS.find(({ names }) => names.includes(name.toLowerCase()));
}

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

export function parseUpstreamList(text: string, path: string, settings: Settings, warnings: Warnings): Draft[] {
  const isCredential = (key: string) => PROTOCOLS.some(({ keys }) => keys[key] === "credential");
  return parseIni(text, path, warnings, isCredential).map((section) => {
    const fields = new SectionFields(section, path, warnings);
    const spoken = fields.value("protocol", protocol) ?? fields.missing("protocol", "socks5");
    for (const problem of keyProblems(section, fields, spoken)) warnings.add(`${path}:${problem}`);
    const tag = fields.text("tag") || section.name || undefined;
    if (tag !== undefined && !TAG.test(tag)) fields.fail("tag", "expected up to 255 printable characters");
    return {
      ...spoken.configure(fields),
      tag,
      place: fields.place("tag"),
      protocol: spoken.label,
      ...chooseProbeTargets(
        { testUrl: fields.values("test url", probeUrl), testDns: fields.values("test dns", destination(53)) },
        settings,
      ),
      warm: fields.value("warm", warmCount) ?? settings.warm,
      maxWaitMs: fields.value("max wait", seconds()) ?? settings.maxWaitMs,
      scoreBase: fields.value("score base", integer(-(2 ** 31), 2 ** 31 - 1)) ?? 0,
      capabilities: fields.value("capabilities", capabilities) ?? new Set(),
    };
  });
}

function* keyProblems(section: Section, fields: SectionFields, spoken: Protocol): Generator<string> {
  const known = [...COMMON_KEYS, ...Object.keys(spoken.keys)];
  for (const { key, line } of section.entries) {
    if (known.includes(key)) {
      const first = fields.entry(key)?.line;
      if (first !== line) yield `${line}: "${key}" is repeated and line ${first} counts; remove one of them`;
    } else if (key === "listen ports") {
      yield `${line}: "listen ports" is ignored; give this upstream "capabilities = NAME" and write ` +
        '"listen port PORT require NAME" in the --policy file';
    } else {
      const foreign = PROTOCOLS.some(({ keys }) => Object.hasOwn(keys, key));
      const what = foreign ? `"${key}" is not a key of ${spoken.names[0]} and` : `unknown key ${quoteKey(key)}`;
      yield `${line}: ${what} is ignored; the nearest known key is "${nearest(key, known).word}"`;
    }
  }
}
