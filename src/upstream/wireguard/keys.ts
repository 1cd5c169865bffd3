// The values in wg-quick's file. A secret can be on any line by mistake, so only what cannot be one is ever quoted.
import { Ip, Prefix } from "../../net/ip.js";
import type { SettingsFile } from "../protocol.js";

const AMNEZIA_KEY = /^(jc|jmin|jmax|[shi][1-5])$/;
const KEY = /^[A-Za-z0-9+/]{42}[AEIMQUYcgkosw048]=$/;

export interface Reporter {
  warn(line: number, problem: string): void;
  fail(line: number, problem: string): never;
}

export type Section = ReturnType<SettingsFile["sections"]>[number];

export interface Address {
  readonly ip: Ip;
  readonly length: number;
}

interface Kind<T> {
  readonly expected: string;
  parse(text: string): T | undefined;
}

export const base64Key: Kind<string> = {
  expected: 'the 44 characters of a key, which end in "="',
  parse: (text) => (KEY.test(text) ? text : undefined),
};

export const address: Kind<Address> = {
  expected: "addresses such as 10.0.0.2/32 or fd00::2/128",
  parse(text) {
    const [ip, prefix] = [Ip.parse(text.replace(/\/.*/, "")), Prefix.parse(text)];
    return ip && prefix && { ip, length: prefix.length };
  },
};

export function number(least: number, most: number): Kind<number> {
  return {
    expected: `a whole number from ${least} to ${most}`,
    parse(text) {
      const value = /^off$/i.test(text) ? 0 : /^(\d+|0x[\da-f]+)$/i.test(text) ? Number(text) : Number.NaN;
      return value >= least && value <= most ? value : undefined;
    },
  };
}

/** One section. As in wg-quick, a repeated list adds to the earlier ones and any other repeated key replaces them. */
export class Keys<Name extends string> {
  private readonly section: Section;
  private readonly report: Reporter;

  constructor(section: Section, known: readonly Name[], report: Reporter) {
    this.section = section;
    this.report = report;
    // To go on without a misspelt PresharedKey or DNS would be worse than to stop.
    const stray = section.entries.find(({ key }) => !known.some((name) => name.toLowerCase() === key));
    if (!stray) return;
    if (AMNEZIA_KEY.test(stray.key)) report.fail(stray.line, "this is a key of AmneziaWG; get a plain WireGuard file");
    report.fail(stray.line, `${section.name} has no such key; expected one of ${known.join(", ")}`);
  }

  last<T>(name: Name, kind: Kind<T>): T | undefined {
    return this.written(name)
      .map(({ value, line }) => this.read(name, kind, value, line))
      .at(-1);
  }

  all<T>(name: Name, kind: Kind<T>): T[] {
    return this.written(name).flatMap(({ value, line }) =>
      (value.match(/[^\s,]+/g) ?? []).map((item) => this.read(name, kind, item, line)),
    );
  }

  missing(name: Name): never {
    return this.report.fail(this.section.line, `${this.section.name} has no ${name}; add it`);
  }

  private written(name: Name): Array<{ value: string; line: number }> {
    return this.section.entries
      .filter(({ key }) => key === name.toLowerCase())
      .map(({ value, line }) => ({ value: value.replace(/#.*/s, "").trim(), line }));
  }

  private read<T>(name: Name, { expected, parse }: Kind<T>, text: string, line: number): T {
    const isShowable = !name.endsWith("Key") && /^[!-~]{1,60}$/.test(text) && !/[\w+/]{16}/.test(text);
    return parse(text) ?? this.report.fail(line, `${name}: expected ${expected}${isShowable ? `, not "${text}"` : ""}`);
  }
}
