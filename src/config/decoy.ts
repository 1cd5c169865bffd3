import { basename, dirname, join } from "node:path";
import { parseHost } from "../net/address.js";
import { SettingsError } from "./settings-error.js";
import { stateFolder } from "./state-dir.js";
import { file, type Value } from "./values.js";

const FILES = [
  "config",
  "authFile",
  "tokenFile",
  "list",
  "accessLog",
  "logFile",
  "policy",
  "routeScript",
  "scoreScript",
] as const;

type Paths = Readonly<Record<(typeof FILES)[number], string | undefined>>;

/** The origin of a web site, or the path of a folder. */
export const decoySite: Value<URL | string> = {
  name: "SITE",
  offer: "folder",
  expected: "a folder, or a URL without path or credentials, as in http://127.0.0.1:8080",
  parse(text, context) {
    if (!text.includes("://")) return file.parse(text, context);
    const url = URL.canParse(text) ? new URL(text) : undefined;
    return url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/` && parseHost(url.hostname)
      ? url
      : undefined;
  },
};

/** Rejects with a `SettingsError` for a folder that is none, or that would publish a secret. */
export async function checkDecoy(
  settings: Paths & { readonly decoy: URL | string | undefined; readonly stateDir: string | false | undefined },
  others: ReadonlyArray<{ readonly secrets?: readonly string[] }>,
): Promise<void> {
  const { decoy } = settings;
  if (typeof decoy !== "string") return;
  const { realpath, opendir } = process.getBuiltinModule("node:fs/promises");
  try {
    await (await opendir(decoy)).close();
  } catch {
    throw new SettingsError(
      `--decoy: ${decoy} is not a folder that can be read; name one, or a URL that starts with http://`,
    );
  }
  const root = (await realpath(decoy)).replace(/\/?$/, "/");
  // The logs and the state folder may be yet to be made.
  const locate = (path: string): Promise<string> =>
    realpath(path).catch(async () => (path === dirname(path) ? "" : join(await locate(dirname(path)), basename(path))));
  const own = [...FILES.map((name) => settings[name]), stateFolder(settings.stateDir)];
  for (const path of [...own, ...others.flatMap(({ secrets = [] }) => secrets)]) {
    if (path === undefined || path === "-" || !`${await locate(path)}/`.startsWith(root)) continue;
    throw new SettingsError(`--decoy: anyone could download ${path} from ${decoy}; give the site a folder of its own`);
  }
}
