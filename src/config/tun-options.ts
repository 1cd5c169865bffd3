// The long names are tun2proxy's.
import { optional, toggle } from "./option.js";
import * as value from "./values.js";

const interfaceName = value.matching(
  "NAME",
  /^(?!\.\.?$)[\w.-]{1,15}$/,
  'the name of an interface, of at most 15 letters, digits, ".", "_" and "-"',
);

export const tunOptions = {
  tun: optional(interfaceName, {
    flag: "tun",
    help: "Carry the TCP and UDP that is routed into this TUN interface, which is created unless it exists",
    needsRestart: true,
  }),
  tunFd: optional(value.integer(3, 2 ** 20), {
    flag: "tun-fd",
    help: "The same for a TUN interface that is open already, as this inherited descriptor",
    needsRestart: true,
  }),
  closeFdOnDrop: optional(value.boolean, {
    flag: "close-fd-on-drop",
    help: "Whether the --tun-fd descriptor is closed after the drain, or left for the exit that follows",
    needsRestart: true,
  }),
  mtu: optional(value.integer(1280, 65535), {
    flag: "mtu",
    help: "MTU of the TUN interface; without it a new one has 1500, and another keeps its own",
    needsRestart: true,
  }),
  tcpMss: optional(value.integer(256, 65495), {
    flag: "tcp-mss",
    help: "Largest TCP segment that clients of the TUN interface are told to send",
    needsRestart: true,
  }),
  ipv6Enabled: toggle({
    flag: "ipv6-enabled",
    help: 'On by default; with --no-ipv6-enabled the TUN interface and "turnout run" refuse IPv6',
    default: "true",
    needsRestart: true,
  }),
  exitOnFatalError: toggle({
    flag: "exit-on-fatal-error",
    help: "Exit when the TUN interface is lost although other listeners remain, and at --max-connections",
  }),
  daemonize: toggle({ flag: "daemonize", help: "Go into the background once the gateway listens" }),
};
