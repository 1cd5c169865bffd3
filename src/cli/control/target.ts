// Which gateway a command is for, and what to say when it is not there.
import { listenPorts } from "../../config/listeners.js";
import type { Layer } from "../../config/option.js";
import { OPTIONS, type Settings } from "../../config/options.js";
import { loadSettings } from "../../config/settings.js";
import { SettingsError } from "../../config/settings-error.js";
import { Warnings } from "../../config/warnings.js";
import { Ip } from "../../net/ip.js";
import { findGateway, type Running } from "../find-gateway.js";
import { report } from "../report.js";

/** As init scripts and systemctl have it. */
const NOT_RUNNING = 3;

class NotRunning extends SettingsError {}

export class Target {
  private readonly settings: Settings;
  /** Set where no gateway on another address will do. */
  private readonly host: string | undefined;

  constructor(settings: Settings, host: string | undefined) {
    this.settings = settings;
    this.host = host;
  }

  /** Prints nothing. Rejects with a `SettingsError`. */
  async find(): Promise<Running> {
    const passedOver: string[] = [];
    const gateway = await findGateway(this.settings, (problem) => passedOver.push(problem));
    if (gateway && (this.host ?? gateway.host) === gateway.host) return gateway;
    if (!gateway && passedOver.length > 0) throw new SettingsError([...new Set(passedOver)].join(". It also "));
    const [port] = listenPorts(this.settings);
    const where = [this.host, port && `port ${port}`].filter(Boolean).join(" ");
    throw new NotRunning(
      where
        ? `no gateway is running on ${where}; start one, or check --port and --host`
        : 'no gateway is running in this network namespace; start one, as with "systemctl start turnout"',
    );
  }

  /** Finds only `gateway`, or one that has taken its place. */
  narrowedTo({ host, ports }: Running): Target {
    return new Target({ ...this.settings, host: Ip.parse(host) ?? this.settings.host, port: ports.slice(0, 1) }, host);
  }
}

export async function withTarget(flags: Layer, work: (target: Target) => Promise<void>): Promise<void> {
  // Only the settings, since the files that they name may be half edited or closed to this user.
  const settings = await loadSettings(flags, process.env, new Warnings());
  const host = String(settings.host);
  const isHostGiven = flags.has(OPTIONS.host.flag) || host !== OPTIONS.host.default;
  try {
    await work(new Target(settings, isHostGiven ? host : undefined));
  } catch (error) {
    if (!(error instanceof NotRunning)) throw error;
    report("error", error.message);
    process.exitCode = NOT_RUNNING;
  }
}
