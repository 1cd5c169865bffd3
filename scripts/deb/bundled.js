// What others wrote and the package carries: libraries, perhaps Node, and their licences.
import { existsSync, readdirSync, readFileSync, realpathSync } from "node:fs";
import { dirname, join } from "node:path";

const LICENCE = /^(licen[cs]e|copying|notice)/i;
const UNUSED_FOLDER = /^(node_modules|tests?|docs|examples?|benchmarks?|bin)\/|^bin\.js$|^scripts\/|(^|\/)\./;
const UNUSED_FILE = /\.(md|markdown|map|[cm]?ts|sh|html)$|(^|\/)licen[cs]e(-\w+)?(\.txt)?$/i;

const text = (path) => readFileSync(path, "utf8").trim();

/** Copies the production dependencies into `folder`, and returns their notices. */
export function addLibraries(tree, folder) {
  const { packages } = JSON.parse(text("package-lock.json"));
  // The optional sd-notify is tied to one version of Node, and the headers are only for compiling.
  const isNeeded = ([path, { dev, optional, devOptional }]) =>
    path !== "" && !dev && !optional && !devOptional && !path.endsWith("/node-api-headers");
  return Object.entries(packages)
    .filter(isNeeded)
    .map(([path, { version, license }]) => {
      tree.copyFolder(path, join(folder, path), (file) => !UNUSED_FOLDER.test(file) && !UNUSED_FILE.test(file));
      const files = readdirSync(path).filter((name) => LICENCE.test(name));
      const terms = files.map((name) => text(join(path, name))).join("\n\n") || termsFromManifest(path);
      return { title: `${path.split("node_modules/").at(-1)} ${version} (${license ?? "see below"})`, terms };
    });
}

function termsFromManifest(path) {
  const { license, author } = JSON.parse(text(join(path, "package.json")));
  if (!license) throw new Error(`${path} names no licence, so it cannot be bundled`);
  return `It has no licence file. Its package.json names ${license}, and as the author ${author?.name ?? author}.`;
}

/** Copies the Node that runs this script, and returns its notice. */
export function addNode(tree, name) {
  const prefix = dirname(dirname(realpathSync(process.execPath)));
  const places = ["LICENSE", "share/doc/node/LICENSE", "share/doc/nodejs/LICENSE"].map((path) => join(prefix, path));
  const licence = places.find(existsSync);
  if (!licence) throw new Error(`Node's licence is not at ${places.join(" or ")}; put it there, or give --system-node`);
  tree.copy(process.execPath, name, 0o755);
  return { title: `Node.js ${process.versions.node}`, terms: text(licence) };
}

export function copyright(notices) {
  const parts = notices.map(({ title, terms }) => `${title}\n${"-".repeat(title.length)}\n\n${terms}`);
  return `${["Turnout", text("LICENSE"), "The package also contains the following.", ...parts].join("\n\n")}\n`;
}
