// The route of `turnout doctor`. It is for the control socket alone, and is no part of the JSON API.
import type { FastifyInstance } from "fastify";
import { onDemand } from "../../net/on-demand.js";
import type { Gateway } from "../gateway.js";
import type { Profile } from "./profile.js";
import type { Trial } from "./trials.js";

const loadProfile = onDemand<typeof import("./profile.js")>(import.meta.url, "./profile.js");
const loadTrials = onDemand<typeof import("./trials.js")>(import.meta.url, "./trials.js");

export const DOCTOR_PATH = "/doctor";

export interface Examination {
  readonly profile: Profile;
  readonly trials: readonly Trial[];
}

export function addDoctorRoute(app: FastifyInstance, gateway: Gateway): void {
  // Those who ask at the same time share one round of trials.
  let current: Promise<Examination> | undefined;
  app.get(DOCTOR_PATH, ({ socket }) => {
    // The trials have a bound of their own, which is longer than a client may idle.
    socket.setTimeout(0);
    current ??= examine(gateway).finally(() => {
      current = undefined;
    });
    return current;
  });
}

async function examine(gateway: Gateway): Promise<Examination> {
  const [{ runningProfile }, { tryUpstreams }] = [loadProfile(), loadTrials()];
  const members = [...gateway.scheduler.pool.ranked];
  const running = (tag: string) => members.find(({ spec }) => spec.tag === tag)?.upstream;
  const profile = runningProfile(gateway);
  return { profile, trials: await tryUpstreams(gateway.router.config, { names: gateway.names, running }) };
}
