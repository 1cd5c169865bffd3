// Builds the dashboard into dist/dashboard/page, from where the gateway serves it.
import { spawnSync } from "node:child_process";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

process.chdir(join(import.meta.dirname, ".."));

// Later ones override earlier ones.
const SHEETS = ["base", "tables", "layout", "charts", "medium", "narrow"];

const compiler = spawnSync("node_modules/.bin/tsc", ["--project", "src/dashboard/page"], { stdio: ["ignore", 2, 2] });
if (compiler.status !== 0) process.exit(1);
const sheets = SHEETS.map((name) => readFileSync(`src/dashboard/style/${name}.css`, "utf8"));
writeFileSync("dist/dashboard/page/style.css", sheets.join("\n"));
copyFileSync("src/dashboard/style/icon.svg", "dist/dashboard/page/icon.svg");
