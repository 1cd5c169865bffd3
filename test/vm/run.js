// Boots Debian under QEMU, with no network device, and runs guest/checks.sh there against a fresh package.
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { projectPath } from "../support/files.js";
import { guestImage } from "./image.js";

const LONGEST_RUN_MS = 60 * 60_000;
const CONSOLE = projectPath("build/vm-console.log");
const TOOLS = { "qemu-system-x86_64": "qemu-system-x86", mmdebstrap: "mmdebstrap", mke2fs: "e2fsprogs" };
const KERNEL_ARGUMENTS = [
  "root=/dev/nvme0n1 rw console=ttyS1 panic=-1 mitigations=off cryptomgr.notests",
  "systemd.unit=multi-user.target systemd.wants=kernel-command-line.service systemd.mask=serial-getty@ttyS1.service",
  `systemd.run="/bin/sh -c 'mount /dev/nvme0n2 /mnt && bash /mnt/checks.sh >/dev/ttyS0 2>&1'"`,
  "systemd.run_success_action=poweroff-immediate systemd.run_failure_action=poweroff-immediate",
];

function refuse(problem) {
  console.error(`The test in a virtual machine ${problem}`);
  process.exit(1);
}

/** The checks, and two revisions of the package, so that one can be upgraded. */
function makePayload(work) {
  const [folder, disk] = [join(work, "payload"), join(work, "payload.ext4")];
  cpSync(join(import.meta.dirname, "guest"), folder, { recursive: true });
  const build = [projectPath("scripts/deb.js"), "--fast", "--revision=2", `--out=${folder}`];
  const newer = execFileSync(process.execPath, build, { encoding: "utf8" }).trim();
  const older = join(work, "older");
  execFileSync("dpkg-deb", ["--raw-extract", newer, older]);
  execFileSync("sed", ["-i", "/^Version:/s/2$/1/", join(older, "DEBIAN/control")]);
  execFileSync("dpkg-deb", ["-Znone", "--build", older, folder]);
  execFileSync("mke2fs", ["-q", "-t", "ext4", "-d", folder, disk, "1G"]);
  return disk;
}

function boot({ kernel, disk }, payload) {
  const drives = [disk, payload].flatMap((file, index) => [
    ...["-drive", `file=${file.replaceAll(",", ",,")},format=raw,if=none,id=disk${index},snapshot=on`],
    ...["-device", `nvme-ns,drive=disk${index}`],
  ]);
  const args = [
    ...["-nodefaults", "-nic", "none", "-display", "none", "-no-reboot", "-accel", "tcg", "-m", "2048"],
    // The guest's clock follows its instructions, so a busy host sets off neither the watchdog nor a time-out.
    ...["-icount", "shift=1"],
    ...["-device", "nvme,serial=guest", ...drives, "-device", "virtio-rng-pci"],
    ...["-serial", "stdio", "-serial", `file:${CONSOLE}`, "-kernel", kernel, "-append", KERNEL_ARGUMENTS.join(" ")],
  ];
  return spawn("qemu-system-x86_64", args, { stdio: ["ignore", "pipe", "inherit"], timeout: LONGEST_RUN_MS });
}

if (process.arch !== "x64" || process.getuid() !== 0) refuse("needs root on an amd64 Debian");
for (const [tool, debianPackage] of Object.entries(TOOLS))
  if (spawnSync(tool, ["--version"]).error) refuse(`needs ${tool}: apt install ${debianPackage}`);

const work = mkdtempSync(join(tmpdir(), "turnout-vm-"));
try {
  const qemu = boot(guestImage(), makePayload(work));
  let verdict;
  createInterface({ input: qemu.stdout }).on("line", (line) => {
    console.log(line);
    verdict = /^[1-9]\d* passed, (\d+) failed$/.exec(line)?.[1] ?? verdict;
  });
  await once(qemu, "close");
  if (verdict === undefined) console.error(`The guest did not finish. Its console is in ${CONSOLE}`);
  process.exitCode = verdict === "0" ? 0 : 1;
} finally {
  rmSync(work, { recursive: true });
}
