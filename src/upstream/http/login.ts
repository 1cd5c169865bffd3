import { Failure } from "../../net/failure.js";
import { answerDigest, chooseDigest, type DigestChallenge, parseChallenges } from "../../protocol/digest.js";
import type { Headers } from "../../protocol/http.js";
import type { HttpRequest } from "../../protocol/http-exchange.js";
import type { Credentials } from "../../protocol/socks5.js";

const KEYS = '"http username" and "http password"';

/** A Digest challenge, and how often it has been answered. */
export interface Nonce {
  readonly challenge: DigestChallenge;
  count: number;
}

/** Who Turnout is to one proxy. It sends Basic unasked, unless that is forbidden or the proxy has asked for Digest. */
export class Login {
  /** What the next request starts from. */
  remembered: Nonce | undefined = undefined;
  /** Whether the next request may well be challenged. */
  unsure: boolean;
  private readonly credentials: Credentials | undefined;
  private readonly scheme: "auto" | "basic" | "digest";
  private readonly basic: Headers = [];

  constructor(credentials: Credentials | undefined, scheme: Login["scheme"]) {
    this.credentials = credentials;
    this.scheme = scheme;
    this.unsure = credentials !== undefined && scheme !== "basic";
    if (!credentials || scheme === "digest") return;
    const token = Buffer.from(`${credentials.username}:${credentials.password}`).toString("base64");
    this.basic = [["Proxy-Authorization", `Basic ${token}`]];
  }

  headersFor({ method, scheme, authority, path }: HttpRequest, nonce: Nonce | undefined): Headers {
    if (!nonce || !this.credentials) return this.basic;
    const uri = path === undefined ? authority : `${scheme}://${authority}${path}`;
    const cnonce = process.getBuiltinModule("node:crypto").randomBytes(16).toString("hex");
    const answer = answerDigest(nonce.challenge, this.credentials, { method, uri, count: ++nonce.count, cnonce });
    return [["Proxy-Authorization", answer]];
  }

  /**
   * Call it when a request is over. Until then its nonce is its own: were it shared at once, a later count could
   * overtake the first, which servers take for a replay.
   */
  remember(nonce: Nonce | undefined): void {
    this.remembered = nonce;
    this.unsure = nonce !== undefined;
  }

  /**
   * What to try after a 407 for a request that `used` a nonce or none; throws if nothing would help. A nonce that is
   * not `fresh` may simply have been forgotten, which not all servers call stale.
   */
  next(headers: Headers, used: Nonce | undefined, fresh: boolean): Nonce | undefined {
    if (!this.credentials) throw denied(`set ${KEYS}`);
    const offers = parseChallenges(headers);
    const offered = (scheme: string) => offers.some((offer) => offer.scheme === scheme);
    const challenge = this.scheme === "basic" ? undefined : chooseDigest(offers);
    if (challenge) {
      if (used && fresh && !challenge.stale) throw denied(`check ${KEYS}`);
      const { remembered } = this;
      return remembered?.challenge.nonce === challenge.nonce ? remembered : { challenge, count: 0 };
    }
    if (offered("basic") && this.scheme === "digest") throw denied('it asks for Basic, which "http auth" forbids');
    if (offered("basic") && used) return undefined;
    if (offered("basic") || offers.length === 0) throw denied(`check ${KEYS}`);
    if (offered("digest") && this.scheme === "basic") throw denied('it asks for Digest, which "http auth" forbids');
    throw denied("it asks for a kind of login that Turnout lacks; it has Basic, and Digest with MD5 or SHA-2");
  }
}

function denied(advice: string): Failure {
  return new Failure("upstream", "denied", `it answered 407; ${advice}`);
}
