// The commands that talk to the running gateway.
import { type Layer, list, optional, required, single, type Table, toggle, type ValuesOf } from "../config/option.js";
import * as value from "../config/values.js";
import { type Command, command } from "./command.js";
import type { Target } from "./control/target.js";

function control<T extends Table>(
  about: Parameters<typeof command<T>>[0],
  run: (target: Target, own: ValuesOf<T>) => Promise<void>,
): Command {
  const runOnTarget = async (own: ValuesOf<T>, flags: Layer) =>
    (await import("./control/target.js")).withTarget(flags, (target) => run(target, own));
  return { ...command(about, (_, own, flags) => runOnTarget(own, flags)), findsGateway: true };
}

const changes = () => import("./control/changes.js");
const readings = () => import("./control/readings.js");

const tagName: value.Value<string> = { ...value.matching("TAG", /./s, "an upstream's tag"), offer: "tag" };
const aboutTag = { flag: "tag", help: 'The upstream, as "turnout status" names it' };
const tag = required(tagName, aboutTag);
const anyTag = optional(tagName, aboutTag);
const id = required(
  { ...value.integer(0, Number.MAX_SAFE_INTEGER), name: "ID", expected: 'a number from "turnout connections"' },
  { flag: "id", help: 'Its number in "turnout connections"' },
);
const words = list(value.matching("WORDS", /./, "a word to search for"), {
  flag: "words",
  help: "Each must be found in its client, user, destination, rule or upstream",
});
const json = toggle({ flag: "json", help: "Print JSON" });
const waitMs = single(value.seconds(), { flag: "wait", help: "How long to wait before giving up", default: "120" });

export const CONTROL_COMMANDS: readonly Command[] = [
  control(
    {
      name: "status",
      help: "Show the gateway and its upstreams; the exit status is 3 if none runs, and 4 if no upstream is usable",
      options: { json, tags: toggle({ flag: "tags", help: "Print only the upstreams' tags, one a line" }) },
    },
    async (target, wishes) => (await readings()).status(await target.find(), wishes),
  ),
  control({ name: "top", help: "Watch the upstreams and connections live", options: {} }, async (target) =>
    (await import("./control/top.js")).top(target),
  ),
  control(
    {
      name: "connections",
      help: "List the open connections",
      operand: words,
      operandIsOptional: true,
      options: {
        words,
        sort: single(value.choice("ORDER", ["bytes", "newest"]), {
          flag: "sort",
          help: "bytes or newest",
          default: "bytes",
        }),
        limit: single(value.integer(1, 1000), { flag: "limit", help: "Most to list, up to 1000", default: "1000" }),
        json,
      },
    },
    async (target, wishes) => (await readings()).connections(await target.find(), wishes),
  ),
  control({ name: "close", help: "Cut one connection", operand: id, options: { id } }, async (target, { id }) =>
    (await changes()).change(await target.find(), "close", { id }),
  ),
  control(
    {
      name: "probe",
      help: "Probe one upstream or all of them now, and fail unless each answers",
      operand: anyTag,
      operandIsOptional: true,
      options: { tag: anyTag },
    },
    async (target, { tag }) => (await changes()).probe(await target.find(), tag),
  ),
  control(
    { name: "drain", help: "Give an upstream no new connections; open ones go on", operand: tag, options: { tag } },
    async (target, { tag }) => (await changes()).change(await target.find(), "drain", { tag, drained: true }),
  ),
  control(
    { name: "undrain", help: "Put a drained upstream back into use", operand: tag, options: { tag } },
    async (target, { tag }) => (await changes()).change(await target.find(), "drain", { tag, drained: false }),
  ),
  control(
    {
      name: "pin",
      help: "Let one upstream lead wherever the rules allow it and it works",
      operand: tag,
      options: { tag },
    },
    async (target, { tag }) => (await changes()).change(await target.find(), "pin", { tag }),
  ),
  control({ name: "unpin", help: "Remove the pin", options: {} }, async (target) =>
    (await changes()).change(await target.find(), "pin", { tag: null }),
  ),
  control(
    { name: "reload", help: "Have every file read again, and print the outcome", options: { waitMs } },
    async (target, { waitMs }) => (await changes()).change(await target.find(), "reload", {}, waitMs),
  ),
  control(
    { name: "stop", help: "Stop the gateway as SIGTERM does, and wait until it is gone", options: { waitMs } },
    async (target, { waitMs }) => (await changes()).stop(await target.find(), waitMs),
  ),
  control(
    {
      name: "token",
      help: "Print the API's token and, on a terminal, the dashboard's link",
      options: { link: toggle({ flag: "link", help: "Print only the link" }), json },
    },
    async (target, wishes) => (await readings()).token(await target.find(), wishes),
  ),
];
