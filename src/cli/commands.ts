import { optional, required, single, toggle } from "../config/option.js";
import { QUESTION } from "../config/question.js";
import * as value from "../config/values.js";
import { onDemand } from "../net/on-demand.js";
import { type Command, command } from "./command.js";
import { CONTROL_COMMANDS } from "./control-commands.js";

// For so many files this is quicker than `import()`, which has other threads read each one.
const serve = onDemand<typeof import("./serve.js")>(import.meta.url, "./serve.js");

export const SERVE = command({ name: "", help: "Run the gateway", options: {} }, (load) => serve().runGateway(load));

export const UNSHARE = toggle({ flag: "unshare", help: 'Stands for the word "run"' });

export const RUN = command(
  {
    name: "run",
    help: "Run one program with all its TCP, UDP and DNS going through the upstreams",
    options: {
      unshare: UNSHARE,
      pidFile: optional(value.file, {
        flag: "unshare-pidfile",
        help: "File that has the program's process ID while it runs, for nsenter",
      }),
    },
  },
  async (_, { pidFile }, flags, program) => (await import("./run.js")).run(program, pidFile, flags),
);

export const MAN: Command = { name: "man", help: "Print the manual page, in roff", options: {}, readsSettings: false };

export const SHELL = required(value.choice("SHELL", ["bash", "zsh", "fish"]), {
  flag: "shell",
  help: "bash, zsh or fish",
});

export const COMMANDS: readonly Command[] = [
  ...CONTROL_COMMANDS,
  RUN,
  command(
    {
      name: "check",
      help: "Read every file, try the listening ports, print any warnings, and exit",
      options: { noBind: toggle({ flag: "no-bind", help: "Leave the ports alone, as beside a running gateway" }) },
    },
    async (load, { noBind }) => (await import("./check.js")).check(await load(), { bind: !noBind }),
  ),
  command(
    {
      name: "doctor",
      help: "Check the rules, routes, limits and upstreams, and print a fix for what is wrong",
      options: { json: toggle({ flag: "json", help: "Print JSON" }) },
    },
    async (load, wishes, flags) => (await import("./doctor/doctor.js")).doctor(load, wishes, flags),
  ),
  command(
    {
      name: "policy get",
      help: "Print what the rules say of a connection, and which upstreams may carry it",
      options: {
        network: QUESTION.network,
        listenPort: optional(value.port, { flag: "listen-port", help: "The port it arrives on" }),
        source: optional(value.ip, { flag: "src-ip", help: "Its client's address" }),
        user: optional(value.userName, { flag: "user", help: "Who its client logged in as" }),
        port: optional(value.port, { flag: "dst-port", help: "Its destination port" }),
        ip: optional(value.ip, { flag: "dst-ip", help: "Its destination address" }),
        name: optional(value.domain, { flag: "dst-domain", help: "Its destination name" }),
      },
    },
    async (load, query) => (await import("./policy-get.js")).policyGet(await load(), query),
  ),
  command(
    {
      name: "explain",
      help: "Show how a connection would be routed and why, asking the running gateway if there is one",
      operand: QUESTION.destination,
      options: {
        ...QUESTION,
        offline: toggle({ flag: "offline", help: "Answer from the files, even if a gateway is running" }),
        json: toggle({ flag: "json", help: "Print JSON" }),
      },
    },
    async (load, wishes, flags) => (await import("./explain.js")).explain(load, wishes, flags),
  ),
  command(
    {
      name: "setup",
      help: "Show or remove the rules and routes of --setup; with --kill-switch, block traffic until the gateway runs",
      options: {
        print: toggle({ flag: "print", help: "Print what would be run, as a shell script, and change nothing" }),
        remove: toggle({ flag: "remove", help: "Remove what a crash or --kill-switch has left; needs no settings" }),
      },
    },
    async (_, wishes, flags) => (await import("./setup.js")).setup(wishes, flags),
  ),
  {
    ...command(
      {
        name: "cert",
        help: "Write a certificate and a key for an https:// or h3:// listener, and print the pin",
        options: {
          name: required(value.host, { flag: "name", help: "The name or address by which clients reach this host" }),
          cert: single(value.file, { flag: "cert", help: "Where the certificate goes", default: "turnout.crt" }),
          key: single(value.file, { flag: "key", help: "Where the key goes", default: "turnout.key" }),
          force: toggle({ flag: "force", help: "Replace files that exist" }),
        },
      },
      async (_, wishes) => (await import("./cert.js")).cert(wishes),
    ),
    readsSettings: false,
  },
  {
    ...command(
      {
        name: "wg-pair",
        help: "Write matching WireGuard files for a wg:// listener and for a phone or another gateway",
        options: {
          endpoint: optional(value.matching("HOST[:PORT]", /^\S+$/, "a name or an address, with or without a port"), {
            flag: "endpoint",
            help: "Where peers reach this host; the port is 51820 unless given",
          }),
          gateway: single(value.file, { flag: "gateway", help: "The listener's file", default: "wg-gateway.conf" }),
          peer: optional(value.file, {
            flag: "peer",
            help: "The peer's file, in place of the next free wg-peerN.conf",
          }),
          add: toggle({ flag: "add", help: "Add one more peer to a listener's file that exists" }),
        },
      },
      async (_, wishes) => (await import("./wg-pair/wg-pair.js")).wgPair(wishes),
    ),
    readsSettings: false,
  },
  {
    name: "demo",
    help: "Try Turnout with upstreams and a site of its own, all on loopback",
    options: {},
    readsSettings: false,
    run: async () => (await import("./demo.js")).demo(),
  },
  {
    name: "completion",
    help: "Print the script that lets a shell complete commands and options",
    operand: SHELL,
    options: { shell: SHELL },
    readsSettings: false,
  },
  MAN,
];
