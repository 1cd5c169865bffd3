// Builds the guest's disk and kernel from this machine's Debian sources, once, and keeps them in the cache.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { copyFileSync, existsSync, mkdirSync, mkdtempSync, realpathSync, renameSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";

const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "turnout-test");
const PACKAGES = [
  ["linux-image-cloud-amd64", "tiny-initramfs", "systemd-sysv", "dbus", "udev", "kmod", "procps"],
  // What the package depends on or recommends: the guest has no network to fetch it from.
  ["ca-certificates", "iproute2", "nftables", "wireguard-tools", "libngtcp2-9", "libngtcp2-crypto-gnutls2"],
  ["curl", "microsocks", "socat", "wireguard-go"],
].flat();

const output = (command, ...args) => execFileSync(command, args, { encoding: "utf8" });
const run = (command, args, env) => execFileSync(command, args, { stdio: [0, 2, 2], env: { ...process.env, ...env } });

/** The guest is of this machine's release, because the package is linked against this machine's libraries. */
function debianSources() {
  const release = output("sh", "-c", '. /etc/os-release; printf %s "$VERSION_CODENAME"');
  const format = "deb $(REPO_URI) $(RELEASE) main";
  const lines = output("apt-get", "indextargets", "--format", format, "Origin: Debian", "Component: main");
  const sources = [...new Set(lines.split("\n").filter(Boolean))];
  if (sources.length === 0) throw new Error("apt knows no Debian source. On Debian, run: sudo apt-get update");
  return { release, sources };
}

export function guestImage() {
  const { release, sources } = debianSources();
  const folder = join(CACHE, `vm-${release}-${createHash("sha256").update(PACKAGES.join()).digest("hex").slice(0, 8)}`);
  const image = { kernel: join(folder, "vmlinuz"), disk: join(folder, "root.ext4") };
  if (existsSync(folder)) return image;
  mkdirSync(CACHE, { recursive: true });
  const work = mkdtempSync(join(CACHE, "vm-building-"));
  try {
    const root = join(work, "root");
    const choices = ["--variant=apt", `--include=${PACKAGES.join()}`, "--dpkgopt=force-unsafe-io"];
    // The cloud kernel has NVMe and ext4 built in, so it needs no initrd.
    run("mmdebstrap", [...choices, release, root, ...sources], { INITRD: "No" });
    mkdirSync(join(work, "image"));
    copyFileSync(realpathSync(join(root, "vmlinuz")), join(work, "image/vmlinuz"));
    run("mke2fs", ["-q", "-t", "ext4", "-d", root, join(work, "image/root.ext4"), "2G"]);
    renameSync(join(work, "image"), folder);
  } finally {
    execFileSync("rm", ["-rf", "--one-file-system", work]);
  }
  return image;
}
