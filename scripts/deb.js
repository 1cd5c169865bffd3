// Packs the built program as a .deb for this machine's release and architecture. docs/systemd.md has the options.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { gzipSync } from "node:zlib";
import { addLibraries, addNode, copyright } from "./deb/bundled.js";
import { filesIn, kibibytesIn, Tree } from "./deb/tree.js";

const PROJECT = join(import.meta.dirname, "..");
const [HOME, DOC] = ["usr/lib/turnout", "usr/share/doc/turnout"];
const ADDONS = ["build/turnout.node", "build/turnout-quic.node"];
const SETTINGS = ["turnout.env", "turnout.ini", "upstreams.ini"];
const COMPLETIONS = {
  bash: "usr/share/bash-completion/completions/turnout",
  zsh: "usr/share/zsh/vendor-completions/_turnout",
  fish: "usr/share/fish/vendor_completions.d/turnout.fish",
};
const OPTIONS = {
  out: { type: "string", default: join(PROJECT, "build") },
  revision: { type: "string", default: "1" },
  fast: { type: "boolean" },
  // A distribution's Node is made of that distribution's libraries, and is no use as a copy.
  "system-node": { type: "boolean", default: Boolean(process.config.variables.node_shared) },
};
const { DEBFULLNAME = "The Turnout authors", DEBEMAIL = "turnout@example.invalid", SOURCE_DATE_EPOCH } = process.env;
const MAINTAINER = `${DEBFULLNAME} <${DEBEMAIL}>`;

const text = (path) => readFileSync(path, "utf8");
const gzip = (content) => gzipSync(content, { level: 9 });
const turnout = (...args) => run(process.execPath, ["bin/turnout.js", ...args]);

function run(command, args, options) {
  try {
    return execFileSync(command, args, { encoding: "utf8", stdio: "pipe", ...options });
  } catch (error) {
    if (error.code !== "ENOENT") throw error;
    throw new Error(`${command} is missing; on Debian or Ubuntu, run: apt install dpkg-dev`);
  }
}

/** Returns the notices of what is bundled, and the files of machine code. */
function addProgram(tree, { name, version, type }, bundlesNode) {
  if (!ADDONS.every(existsSync)) {
    const libraries = "libngtcp2-dev libngtcp2-crypto-gnutls-dev libgnutls28-dev";
    throw new Error(`the QUIC addon is not built; run: apt install ${libraries} && node scripts/build-native.js`);
  }
  const node = bundlesNode ? `/${HOME}/node` : "/usr/bin/node";
  tree.write(`${HOME}/bin/turnout.js`, text("bin/turnout.js").replace(/^#!.*/, `#!${node}`), 0o755);
  tree.link("usr/bin/turnout", "../lib/turnout/bin/turnout.js");
  tree.write(`${HOME}/package.json`, `${JSON.stringify({ name, version, type })}\n`);
  tree.copyFolder("dist", `${HOME}/dist`, (file) => !/^\.|\.(map|ts)$/.test(file));
  for (const addon of ADDONS) tree.copy(addon, `${HOME}/${addon}`);
  // "turnout demo" loads these rules.
  tree.write(`${HOME}/deploy/turnout.nft`, text("deploy/turnout.nft").replace(/^#!.*\n/, ""));
  const notices = [...addLibraries(tree, HOME), ...(bundlesNode ? [addNode(tree, node)] : [])];
  const binaries = [...ADDONS, ...(bundlesNode ? ["node"] : [])].map((file) => tree.path(`${HOME}/${file}`));
  run("strip", ["--strip-unneeded", "--remove-section=.comment", ...binaries]);
  return { notices, binaries };
}

function addService(tree) {
  // Without its first comment, which says how to install it; and a copy in /usr/local/bin must not take over.
  const unit = text("deploy/turnout.service").replace(/^#.*\n\n/, "");
  tree.write("usr/lib/systemd/system/turnout.service", unit.replace("exec turnout", "exec /usr/bin/turnout"));
  tree.copy("deploy/turnout.socket", "usr/lib/systemd/system/turnout.socket");
  tree.copyFolder("deploy/turnout.service.d", "usr/share/turnout/turnout.service.d");
  tree.write("usr/lib/sysusers.d/turnout.conf", 'u turnout - "Turnout transparent proxy"\n');
  for (const name of SETTINGS) tree.copy(`deploy/debian/${name}`, `etc/turnout/${name}`);
}

function addManual(tree, version, notices) {
  tree.write("usr/share/man/man1/turnout.1.gz", gzip(turnout("man")));
  for (const [shell, path] of Object.entries(COMPLETIONS)) tree.write(path, turnout("completion", shell));
  // Laid out as in the project, so that the links between them hold.
  for (const page of ["README.md", "SECURITY.md", "CONTRIBUTING.md"]) tree.copy(page, `${DOC}/${page}`);
  for (const folder of ["docs", "conf", "lua", "deploy"])
    tree.copyFolder(folder, `${DOC}/${folder}`, (file) => !file.startsWith("debian/"));
  tree.link(`${DOC}/examples`, "conf");
  tree.write(`${DOC}/copyright`, copyright(notices));
  const date = new Date(SOURCE_DATE_EPOCH ? SOURCE_DATE_EPOCH * 1000 : Date.now()).toUTCString();
  const entry = [
    `turnout (${version}) unstable; urgency=medium`,
    "  * Built from source.",
    ` -- ${MAINTAINER}  ${date}`,
  ];
  tree.write(`${DOC}/changelog.Debian.gz`, gzip(`${entry.join("\n\n").replace(/GMT$/, "+0000")}\n`));
  tree.copy("deploy/debian/lintian-overrides", "usr/share/lintian/overrides/turnout");
}

function librariesOf(binaries, work) {
  // It refuses to run outside a source package.
  mkdirSync(join(work, "debian"));
  writeFileSync(join(work, "debian/control"), "");
  return /^shlibs:Depends=(.*)$/m.exec(run("dpkg-shlibdeps", ["-O", ...binaries], { cwd: work }))[1];
}

function addControl(tree, fields) {
  const md5 = (file) =>
    createHash("md5")
      .update(readFileSync(tree.path(file)))
      .digest("hex");
  const sums = filesIn(tree.path("usr")).map((file) => `${md5(`usr/${file}`)}  usr/${file}\n`);
  const all = { ...fields, Maintainer: MAINTAINER, "Installed-Size": kibibytesIn(tree.root) };
  const control = text("deploy/debian/control").replace(/@([\w-]+)@/g, (_, name) => all[name]);
  tree.write("DEBIAN/control", control);
  tree.write("DEBIAN/md5sums", sums.join(""));
  tree.write("DEBIAN/conffiles", SETTINGS.map((name) => `/etc/turnout/${name}\n`).join(""));
  for (const name of ["postinst", "prerm", "postrm"]) tree.copy(`deploy/debian/${name}`, `DEBIAN/${name}`, 0o755);
}

function build(work) {
  const { values } = parseArgs({ options: OPTIONS });
  const out = resolve(process.env.INIT_CWD ?? ".", values.out);
  process.chdir(PROJECT);
  process.umask(0o022);
  const manifest = JSON.parse(text("package.json"));
  const Version = `${manifest.version.replace("-", "~")}-${values.revision}`;
  const Architecture = run("dpkg", ["--print-architecture"]).trim();
  const tree = new Tree(join(work, "turnout"));
  const { notices, binaries } = addProgram(tree, manifest, !values["system-node"]);
  addService(tree);
  addManual(tree, Version, notices);
  const node = values["system-node"] ? [`nodejs (>= ${/[\d.]+/.exec(manifest.engines.node)[0]})`] : [];
  addControl(tree, { Version, Architecture, Depends: [librariesOf(binaries, work), ...node].join(", ") });
  const file = join(out, `turnout_${Version}_${Architecture}.deb`);
  mkdirSync(out, { recursive: true });
  run("dpkg-deb", ["--root-owner-group", values.fast ? "-Znone" : "-Zxz", "--build", tree.root, file]);
  return file;
}

const work = mkdtempSync(join(tmpdir(), "turnout-deb-"));
try {
  console.log(build(work));
} catch (error) {
  console.error(`Cannot build the package: ${error.message}`);
  process.exitCode = 1;
} finally {
  rmSync(work, { recursive: true });
}
