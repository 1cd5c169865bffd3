export const FORMAT_NAMES = ["plain", "hosts", "dnsmasq", "autoproxy", "omnip", "adblock", "clash", "runnel"] as const;
export type FormatName = (typeof FORMAT_NAMES)[number];

/** A list as a rule names it. */
export interface ListSpec {
  readonly side: "src" | "dst";
  /** An absolute path, or an http or https URL. */
  readonly source: string;
  readonly isUrl: boolean;
  /** The source as all output has it: a URL's credentials and query may be secrets. */
  readonly shown: string;
  /** Detected unless given. */
  readonly format: FormatName | undefined;
  /** The upstream that downloads it. */
  readonly via: string | undefined;
  readonly everyMs: number | undefined;
}
