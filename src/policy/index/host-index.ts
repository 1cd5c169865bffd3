import type { Ip } from "../../net/ip.js";
import type { HostPattern } from "../host-pattern.js";
import { DomainIndex } from "./domain-index.js";
import { GlobIndex } from "./glob-index.js";
import type { Hits } from "./hits.js";
import { PrefixIndex } from "./prefix-index.js";
import { RegexIndex } from "./regex-index.js";
import { WildcardIndex } from "./wildcard-index.js";

const SCHEMES: Readonly<Record<number, string>> = { 80: "http", 443: "https" };

/** Maps patterns of every kind to integers. Each index is absent until it is needed, and then costs a flow nothing. */
export class HostIndex {
  private prefixes: PrefixIndex | undefined = undefined;
  private wildcards: WildcardIndex | undefined = undefined;
  private domains: DomainIndex | undefined = undefined;
  private names: DomainIndex | undefined = undefined;
  private globs: GlobIndex | undefined = undefined;
  private expressions: RegexIndex | undefined = undefined;
  private urlExpressions: RegexIndex | undefined = undefined;

  /** Those on which a name may match more than on others. */
  get ports(): number[] {
    return this.urlExpressions ? Object.keys(SCHEMES).map(Number) : [];
  }

  /** The pattern's value, which becomes `fresh` if it had none. `NONE` if it is past a limit. */
  intern(pattern: HostPattern, fresh: number): number {
    switch (pattern.kind) {
      case "prefix":
        this.prefixes ??= new PrefixIndex();
        return this.prefixes.intern(pattern.prefix, fresh);
      case "wildcard":
        this.wildcards ??= new WildcardIndex();
        return this.wildcards.intern(pattern, fresh);
      case "domain":
        this.domains ??= new DomainIndex();
        return this.domains.intern(pattern.text, fresh);
      case "name":
        this.names ??= new DomainIndex();
        return this.names.intern(pattern.text, fresh);
      case "glob":
        this.globs ??= new GlobIndex();
        return this.globs.intern(pattern.text, fresh);
      case "regex":
        this.expressions ??= new RegexIndex();
        return this.expressions.intern(pattern.text, fresh);
      case "url regex":
        this.urlExpressions ??= new RegexIndex();
        return this.urlExpressions.intern(pattern.text, fresh);
    }
  }

  collectAddress(ip: Ip, hits: Hits): void {
    this.prefixes?.collect(ip, hits);
    this.wildcards?.collect(ip, hits);
  }

  collectName(name: string, port: number | undefined, hits: Hits): void {
    this.domains?.collect(name, hits);
    this.names?.collectWhole(name, hits);
    this.globs?.collect(name, hits);
    this.expressions?.collect(name, hits);
    if (this.urlExpressions && SCHEMES[port ?? 0])
      this.urlExpressions.collect(`${SCHEMES[port ?? 0]}://${name}/`, hits);
  }
}
