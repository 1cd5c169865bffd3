// What --setup runs, in order. The same steps are printed and taken.
import { checked, INTERFACE_PATTERN, type Plan } from "./plan.js";
import { routing, routingRemoval } from "./routing.js";
import { REMOVAL, ruleset } from "./ruleset.js";

const LOOSE = 2;

export interface Step {
  /** Plain words, which need no quoting. */
  readonly command: readonly string[];
  readonly input: string;
  /** It removes what may not be there. */
  readonly mayFail?: boolean;
}

export function rulesStep(plan: Plan): Step {
  return { command: ["nft", "-f", "-"], input: ruleset(plan) };
}

/** The table comes last and at once. If an earlier one is there, it drops what it captures until the routes are back. */
export function installation(plan: Plan, tunIsUp: boolean): Step[] {
  const families = plan.listeners.map(({ host }) => host.family);
  return [
    ...clearRouting(),
    ...families.map((family) => ({
      command: ["ip", `-${family}`, "-batch", "-"],
      input: lines(routing(family, plan.tun, tunIsUp)),
    })),
    ...(tunIsUp ? setFilter(plan, LOOSE) : []),
    rulesStep(plan),
  ];
}

/** For a TUN interface that outlasts the gateway. */
export function filterRestoration(plan: Plan): Step[] {
  return setFilter(plan, plan.strictFilter).map((step) => ({ ...step, mayFail: true }));
}

function setFilter({ tun, strictFilter }: Plan, value: number | undefined): Step[] {
  if (tun === undefined || strictFilter === undefined) return [];
  const path = `/proc/sys/net/ipv4/conf/${checked(tun, INTERFACE_PATTERN)}/rp_filter`;
  return [{ command: ["tee", path], input: `${value}\n` }];
}

export function removal(): Step[] {
  return [{ command: ["nft", "-f", "-"], input: REMOVAL }, ...clearRouting()];
}

function clearRouting(): Step[] {
  return ([4, 6] as const).map((family) => ({
    command: ["ip", `-${family}`, "-force", "-batch", "-"],
    input: lines(routingRemoval(family)),
    mayFail: true,
  }));
}

export function asScript(steps: readonly Step[]): string {
  const texts = steps.map(
    ({ command, input, mayFail }) =>
      `${command.join(" ")} <<'END'${mayFail ? " 2>/dev/null || true" : ""}\n${input}END`,
  );
  return lines(["#!/bin/sh", "set -e", ...texts]);
}

function lines(texts: readonly string[]): string {
  return `${texts.join("\n")}\n`;
}
