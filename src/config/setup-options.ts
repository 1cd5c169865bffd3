import { INTERFACE_PATTERN, USER_PATTERN } from "../system/setup/plan.js";
import { list, toggle } from "./option.js";
import * as value from "./values.js";

/** Where the listeners that --setup adds count as written. */
export const SETUP_PLACE = "--setup";

const lanInterface: value.Value<string> = {
  name: "IFACE",
  expected: 'an interface other than lo, as "ip link" shows it, in letters, digits and _.@+=- with perhaps a * behind',
  offer: "interface",
  parse: (text) => (INTERFACE_PATTERN.test(text) && text !== "lo" ? text : undefined),
};

const localUser: value.Value<string> = {
  ...value.matching("USER", USER_PATTERN, "the name or the number of one of this host's users"),
  offer: "user",
};

export const setupOptions = {
  setup: toggle({
    flag: "setup",
    help: "Install the firewall rules and routes that capture all TCP, UDP and DNS, and remove them at exit",
    needsRestart: true,
  }),
  lan: list(lanInterface, {
    flag: "lan",
    help: "With --setup, capture what comes in on these interfaces, in place of this host's own traffic",
  }),
  thisHost: toggle({ flag: "this-host", help: "With --lan, capture this host's own traffic too" }),
  bypass: list(value.prefix, {
    flag: "bypass",
    help: "Networks that --setup leaves alone; DNS only where a resolver's own address is given",
  }),
  bypassUser: list(localUser, {
    flag: "bypass-user",
    help: "Users whose programs --setup leaves alone, such as an upstream that runs on this host",
  }),
  killSwitch: toggle({
    flag: "kill-switch",
    help: 'With --setup, keep traffic blocked while the gateway is down, until "turnout setup --remove"',
  }),
};
