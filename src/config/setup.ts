// What --setup adds to the settings, so that nothing else has to be given.
import type { Endpoint } from "../net/address.js";
import { Ip, LOOPBACK } from "../net/ip.js";
import { hasIpv6 } from "../system/proc.js";
import { PacketMark } from "../system/setup/marks.js";
import { listenPorts, tproxyAddresses } from "./listeners.js";
import type { Settings } from "./options.js";
import { SettingsError } from "./settings-error.js";
import { SETUP_PLACE } from "./setup-options.js";
import { type GivenUrl, parseUrl } from "./url.js";

const FIRST_CHOICE_OF_PORT = 12080;
const LOOPBACKS = { 4: LOOPBACK, 6: new Ip(0, 0, 0, 1) } as const;

/** With a mark, and a `tproxy://` listener for each family. Throws a `SettingsError`. */
export function completeForSetup(settings: Settings): Settings {
  if (!settings.setup) {
    // Ignoring it would leave the user with none of the protection that they asked for.
    const flag = settings.killSwitch ? "--kill-switch" : "--lan";
    throw new SettingsError(`${flag} does nothing without --setup; add that`, { usage: true });
  }
  const taken = listenPorts(settings);
  let port = FIRST_CHOICE_OF_PORT;
  while (taken.includes(port)) port++;
  const added = families()
    .filter((family) => !deliveryAddress(settings, family))
    .flatMap((family): GivenUrl[] => {
      const url = parseUrl(`tproxy://${family === 4 ? "127.0.0.1" : "[::1]"}:${port}`);
      return url ? [{ ...url, place: SETUP_PLACE, directory: "." }] : [];
    });
  return Object.freeze({
    ...settings,
    mark: settings.mark || PacketMark.exempt,
    listen: [...settings.listen, ...added],
  });
}

/** Where TPROXY is to deliver, for each family that this host has. */
export function deliveryAddresses(settings: Settings): Endpoint[] {
  return families().flatMap((family) => deliveryAddress(settings, family) ?? []);
}

function families(): Array<4 | 6> {
  return hasIpv6() ? [4, 6] : [4];
}

function deliveryAddress(settings: Settings, family: 4 | 6): Endpoint | undefined {
  for (const { host, port } of tproxyAddresses(settings)) {
    const isAny = host.equals(host.masked(0));
    if (isAny && host.family >= family) return { host: LOOPBACKS[family], port };
    if (host.family === family) return { host, port };
  }
  return undefined;
}
