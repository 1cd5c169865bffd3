import { readdirSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { extname, join } from "node:path";
import { fileURLToPath } from "node:url";

const FOLDER = fileURLToPath(new URL("./page/", import.meta.url));
const TYPES: Readonly<Record<string, string>> = {
  ".js": "text/javascript; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".svg": "image/svg+xml",
};

/** The page may load only the gateway's own files, talk to nobody else, make no markup from text, and not be framed. */
export const PAGE_POLICY = [
  ...["default-src", "base-uri", "form-action", "frame-ancestors"].map((directive) => `${directive} 'none'`),
  ...["script-src", "style-src", "img-src", "connect-src"].map((directive) => `${directive} 'self'`),
  "require-trusted-types-for 'script'",
].join("; ");

let paths: ReadonlyMap<string, string> | undefined;

/** A request can only choose among these, so no name that it gives becomes a path. */
function assets(): ReadonlyMap<string, string> {
  const { resolve } = createRequire(import.meta.url);
  paths ??= new Map([
    ...readdirSync(FOLDER).map((name) => [name, join(FOLDER, name)] as const),
    ["uplot.min.js", resolve("uplot/dist/uPlot.iife.min.js")],
    ["uplot.min.css", resolve("uplot/dist/uPlot.min.css")],
  ]);
  return paths;
}

/** Read for each request, so that it takes no memory between visits. */
export async function readAsset(name: string): Promise<{ type: string; body: Buffer } | undefined> {
  const [path, type] = [assets().get(name), TYPES[extname(name)]];
  return path && type ? { type, body: await readFile(path) } : undefined;
}

/** What the page's head needs. The URLs are relative, for a reverse proxy that serves it under a path. */
export const PAGE_HEAD = `<link rel="icon" href="dashboard/icon.svg">
<link rel="stylesheet" href="dashboard/uplot.min.css">
<link rel="stylesheet" href="dashboard/style.css">
<script defer src="dashboard/uplot.min.js"></script>
<script type="module" src="dashboard/main.js"></script>`;
