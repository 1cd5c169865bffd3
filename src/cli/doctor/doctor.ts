import { type Config, requireWayOut, verifyListeners } from "../../config/config.js";
import type { Layer } from "../../config/option.js";
import { loadSettings } from "../../config/settings.js";
import { SettingsError } from "../../config/settings-error.js";
import { Warnings } from "../../config/warnings.js";
import { portOfControlName } from "../../gateway/control-name.js";
import { Names } from "../../gateway/dns/names.js";
import { profileOf } from "../../gateway/doctor/profile.js";
import { DOCTOR_PATH, type Examination } from "../../gateway/doctor/route.js";
import { LONGEST_TRIALS_MS, tryUpstreams } from "../../gateway/doctor/trials.js";
import { requireMark } from "../../gateway/host-needs.js";
import { verifySetup } from "../../gateway/setup-plan.js";
import { printable } from "../../observe/log.js";
import { hasCapability } from "../../system/capabilities.js";
import { abstractSockets } from "../../system/sockets.js";
import { findGateway, type Running } from "../find-gateway.js";
import { descriptorsOf } from "../holdings.js";
import { report } from "../report.js";
import { around } from "./checks/around.js";
import { capture } from "./checks/capture.js";
import { firewall } from "./checks/firewall.js";
import { forwarding } from "./checks/forwarding.js";
import { gateway, settings, sight } from "./checks/gateway.js";
import { leftovers } from "./checks/leftovers.js";
import { limits } from "./checks/limits.js";
import { loop } from "./checks/loop.js";
import { address, port } from "./checks/port.js";
import { routing } from "./checks/routing.js";
import { upstreams } from "./checks/upstreams.js";
import { exitStatus, merged } from "./finding.js";
import { type Subject, survey } from "./survey.js";
import { findingLines } from "./text.js";

/** In the order in which to apply their fixes: `port` and `routing` name iptables' rules by position, before any moves. */
const CHECKS = [
  gateway,
  settings,
  sight,
  leftovers,
  capture,
  port,
  address,
  routing,
  forwarding,
  loop,
  firewall,
  around,
  limits,
  upstreams,
];
const PATIENCE_MS = LONGEST_TRIALS_MS + 10_000;
/** The flags that say which gateway is meant, or how to answer. */
const CHOOSERS = ["port", "host", "listen", "config", "json"];

type Source = Omit<Subject, "unanswered">;

export async function doctor(load: () => Promise<Config>, { json }: { json: boolean }, flags: Layer): Promise<void> {
  const unanswered: Array<Subject["unanswered"][number]> = [];
  const running = await findGateway(await loadSettings(flags, process.env, new Warnings()), (problem, pid = 0) => {
    report("warning", problem);
    const descriptors = descriptorsOf(pid);
    if (descriptors) unanswered.push({ pid, descriptors });
  });
  const unused = [...flags.keys()].filter((flag) => !CHOOSERS.includes(flag)).map((flag) => `--${flag}`);
  if (running && unused.length > 0) {
    const fix = "to check those, give a --port on which none runs";
    report("warning", `the running gateway is checked with its own settings, not with ${unused.join(", ")}; ${fix}`);
  }
  const found = await survey({ ...(running ? await ask(running) : await fromFiles(load)), unanswered });
  const findings = merged(CHECKS.flatMap((check) => [...check(found)]));
  const status = exitStatus(findings);
  const trials = found.trials.map(({ server: _, ...trial }) => trial);
  const lines = json ? [JSON.stringify({ v: 1, status, findings, upstreams: trials })] : findingLines(findings);
  process.stdout.write(`${lines.map(printable).join("\n")}\n`);
  process.exitCode = status;
}

async function ask({ client, version }: Running): Promise<Source> {
  const { profile, trials } = await client.get<Examination>(DOCTOR_PATH, PATIENCE_MS);
  if (profile?.v === 1) return { profile, pid: client.ownerPid, trials, errors: [], hasStranger: false };
  throw new SettingsError(`cannot read the answer of the gateway, which is version ${version}; restart it`);
}

async function fromFiles(load: () => Promise<Config>): Promise<Source> {
  const hasStranger = abstractSockets().some(({ name }) => portOfControlName(name) !== undefined);
  const errors: string[] = [];
  async function noting<T>(work: () => T | Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof SettingsError)) throw error;
      return void errors.push(error.message);
    }
  }
  const config = await noting(load);
  const isEmpty = config?.listeners.length === 0 && config.upstreams.length === 0 && config.settings.list === undefined;
  if (!config || isEmpty) return { profile: undefined, trials: [], errors, hasStranger };
  await noting(() => requireWayOut(config));
  // The gateway may well have a privilege that this command lacks.
  const isPrivileged = hasCapability("CAP_NET_ADMIN");
  if (isPrivileged) await noting(() => verifyListeners(config));
  if (isPrivileged) await noting(() => requireMark(config.settings.mark));
  if (isPrivileged && config.settings.setup) await noting(() => verifySetup(config));
  const names = new Names(config);
  const trials = await tryUpstreams(config, { names, sparesTunnels: hasStranger, lacksPrivilege: !isPrivileged });
  names.close();
  return { profile: profileOf(config), trials, errors, hasStranger };
}
