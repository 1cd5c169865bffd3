import { spawn } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import http from "node:http";
import { projectPath, tempDir } from "./files.js";
import { listen } from "./servers.js";

const readJson = (...parts) => JSON.parse(readFileSync(projectPath(...parts), "utf8"));

/**
 * Serves the packages in this clone's node_modules as an npm registry, since a sandbox reaches no other, and returns
 * the environment that points npm at it. The archives are made anew, so their checksums are not the lock file's.
 * Packages with an install script are left out: they are optional, and their builds download headers.
 */
export async function startRegistry(owner) {
  const installed = Object.entries(readJson("package-lock.json").packages)
    .filter(([path, entry]) => path !== "" && !entry.hasInstallScript && existsSync(projectPath(path)))
    .map(([path]) => ({ path, manifest: readJson(path, "package.json") }));

  const registry = http.createServer((request, response) => {
    const [name, archive] = decodeURIComponent(request.url.slice(1)).split("/-/");
    const found = installed.filter(({ manifest }) => manifest.name === name);
    const archiveOf = ({ version }) => `${name.split("/").at(-1)}-${version}.tgz`;
    const wanted = found.find(({ manifest }) => archiveOf(manifest) === archive);
    if (wanted) {
      const pack = ["-c", "--exclude=./node_modules", "--hard-dereference", "--transform=s,^\\.,package,", "."];
      spawn("tar", pack, { cwd: projectPath(wanted.path) }).stdout.pipe(response);
    } else if (found.length > 0 && !archive) {
      const versions = found.map(({ manifest }) => [
        manifest.version,
        { ...manifest, dist: { tarball: `http://${address}/${name}/-/${archiveOf(manifest)}` } },
      ]);
      response.end(JSON.stringify({ name, "dist-tags": {}, versions: Object.fromEntries(versions) }));
    } else {
      response.writeHead(404).end("{}");
    }
  });
  const { address } = await listen(owner, (socket) => registry.emit("connection", socket));

  const inherited = Object.keys(process.env).filter((name) => /^npm_/i.test(name));
  const home = tempDir(owner);
  return {
    ...Object.fromEntries(inherited.map((name) => [name, undefined])),
    HOME: home,
    npm_config_globalconfig: `${home}/no-global-config`,
    npm_config_registry: `http://${address}/`,
    npm_config_audit: "false",
    npm_config_update_notifier: "false",
  };
}
