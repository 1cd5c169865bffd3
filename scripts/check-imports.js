// Checks that imports point down the list of layers, and that only net/ loads an addon. Biome finds the cycles.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const LAYERS = [
  ...["main", "cli", "demo", "gateway", "config", "intake", "policy", "schedule", "upstream", "dns", "observe"],
  ...["dashboard", "system", "protocol", "net", "native"],
];
// A relative path after `from` or `import`, or given to import(), to a require function or to `new URL` for a worker.
const IMPORT = /(?:\b(?:from|import)\s*|(?:\bimport|require|\bURL|\))\(\s*)(["'`])(\.{1,2}\/.*?)\1/gi;
const COMPUTED_IMPORT = /\bimport\(\s*(?!\s|(["'`])[^"'`$]*\1\s*[,)])/g;
const ADDON = /\.node["'`]|\bdlopen\(/g;
const COMMENT = /^\s*(\/\/|\/?\*).*$/gm;

const layerOf = (path) => path.split("/")[0].replace(/\.[jt]s$/, "");

function* faultsIn(file, text) {
  const layer = layerOf(file);
  if (!LAYERS.includes(layer)) {
    yield [0, `${layer} is not a layer: add it to the list in scripts/check-imports.js`];
    return;
  }
  for (const { 2: path, index } of text.matchAll(IMPORT)) {
    const target = layerOf(join(dirname(file), path));
    if (LAYERS.slice(0, LAYERS.indexOf(layer)).includes(target)) {
      yield [index, `${layer} may not import ${target}, which is above it`];
    }
  }
  for (const { index } of text.matchAll(COMPUTED_IMPORT)) yield [index, "import() needs a literal path to be checked"];
  if (layer !== "net") for (const { index } of text.matchAll(ADDON)) yield [index, "only net may load an addon"];
}

const root = process.argv[2] ?? join(import.meta.dirname, "../src");
for (const file of readdirSync(root, { recursive: true }).filter((name) => name.endsWith(".ts"))) {
  const text = readFileSync(join(root, file), "utf8").replace(COMMENT, (comment) => comment.replace(/./g, " "));
  for (const [index, fault] of faultsIn(file, text)) {
    console.error(`${join(root, file)}:${text.slice(0, index).split("\n").length}: ${fault}`);
    process.exitCode = 1;
  }
}
