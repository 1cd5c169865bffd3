// The token: the one in --token-file, or else a random one that is made when its owner first asks for it.
import { join } from "node:path";
import { stateFolder } from "../../config/state-dir.js";
import type { TokenAnswer } from "../../dashboard/api.js";
import { formatDestination } from "../../net/address.js";
import { messageOf } from "../../net/failure.js";
import { log } from "../../observe/log.js";
import type { Controlled, ReloadOutcome } from "../controlled.js";

const fs = process.getBuiltinModule("node:fs");
const { hash, randomBytes, timingSafeEqual } = process.getBuiltinModule("node:crypto");

const VERSION = 1;
const STORED = /^turnout token 1\r?\n([!-~]{16,512})\s*$/;
const MOST_BYTES = 4096;
const RANDOM_BYTES = 24;
const LOOPBACK_FOR: Readonly<Record<string, string>> = { "0.0.0.0": "127.0.0.1", "::": "[::1]" };

export class Token {
  private readonly controlled: Controlled;
  private readonly folder: string | undefined;
  /** What the state folder had. It is read again after each reload, which is how a token is revoked. */
  private stored: { readonly token: string | undefined; readonly after: ReloadOutcome | undefined } | undefined;
  /** Made when none could be stored. */
  private unsaved: string | undefined = undefined;

  constructor(controlled: Controlled) {
    this.controlled = controlled;
    this.folder = stateFolder(controlled.started.stateDir);
  }

  /** In constant time. It makes no token: until there is one, every guess is wrong. */
  matches(guess: string): boolean {
    const token = this.controlled.gateway.router.config.token ?? this.unsaved ?? this.remembered();
    return token !== undefined && timingSafeEqual(hash("sha256", guess, "buffer"), hash("sha256", token, "buffer"));
  }

  reveal(): TokenAnswer {
    const { config } = this.controlled.gateway.router;
    const token = config.token ?? this.unsaved ?? this.remembered() ?? this.make();
    const file = config.settings.tokenFile ?? (this.folder && !this.unsaved ? join(this.folder, "token") : null);
    const bind = this.controlled.started.statsBind;
    if (typeof bind !== "object") return { token, address: bind ?? null, url: null, file };
    const address = formatDestination(bind);
    const loopback = LOOPBACK_FOR[String(bind.host)];
    const url = `http://${loopback ? `${loopback}:${bind.port}` : address}/#token=${encodeURIComponent(token)}`;
    return { token, address, url, file };
  }

  private remembered(): string | undefined {
    const after = this.controlled.lastReload;
    if (this.folder === undefined || (this.stored && this.stored.after === after)) return this.stored?.token;
    try {
      this.stored = { token: read(join(this.folder, "token")), after };
    } catch (error) {
      // Not remembered, since the cause may pass, as a lack of descriptors does.
      this.stored = undefined;
      log.limited("warn", "token", `cannot read the token: ${messageOf(error)}`);
    }
    return this.stored?.token;
  }

  private make(): string {
    const fresh = randomBytes(RANDOM_BYTES).toString("base64url");
    try {
      const token = this.folder && store(this.folder, fresh);
      this.stored = { token, after: this.controlled.lastReload };
      if (token) return token;
    } catch (error) {
      const fix = "give --token-file, or a --state-dir that can be written";
      log.warn(`the token will not outlast a restart: ${messageOf(error)}; ${fix}`);
    }
    this.unsaved = fresh;
    return fresh;
  }
}

/** Undefined if there is no file. No message quotes it. */
function read(path: string): string | undefined {
  const stats = fs.statSync(path, { throwIfNoEntry: false });
  if (!stats) return undefined;
  const text = stats.isFile() && stats.size <= MOST_BYTES ? fs.readFileSync(path, "latin1") : "";
  const token = STORED.exec(text)?.[1];
  if (token) return token;
  const version = Number(/^turnout token (\d{1,9})\s/.exec(text)?.[1]);
  const cause = version > VERSION ? `is in version ${version}, from a newer Turnout` : "is not one that Turnout wrote";
  throw new Error(`${path} ${cause}, and is left alone until you remove it`);
}

/** Gives what the file then holds: it never replaces one, which another gateway may have just made. */
function store(folder: string, token: string): string | undefined {
  const path = join(folder, "token");
  const draft = `${path}.${randomBytes(6).toString("hex")}`;
  fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
  try {
    fs.writeFileSync(draft, `turnout token ${VERSION}\n${token}\n`, { flag: "wx", mode: 0o600, flush: true });
    fs.linkSync(draft, path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw error;
  } finally {
    fs.rmSync(draft, { force: true });
  }
  return read(path);
}
