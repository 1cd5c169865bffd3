// Each upstream's steps. One that fails is a failure of the gateway only if no other works.
import type { Trial } from "../../../gateway/doctor/trials.js";
import type { Finding } from "../finding.js";
import type { Survey } from "../survey.js";

const check = "upstream";

export function* upstreams({ trials, profile }: Survey): Generator<Finding> {
  const mayWork = ({ steps }: Trial) => steps.every(({ step, error }) => !error || step === "UDP");
  const capturesUdp = profile?.tun !== undefined || profile?.listeners.some((each) => each.capturesUdp);
  for (const trial of trials) {
    const { tag, steps, untried, target } = trial;
    const times = steps.filter(({ error }) => !error).map(({ step, ms }) => `${step} ${ms} ms`);
    const failed = steps.find(({ error }) => error);
    const say = (...last: string[]) => ({ check, message: `${tag}: ${[...times, ...last].join(", ")}` });
    if (untried) yield { ...say(`not tried${steps.length > 0 ? " further" : ""}: ${untried}`), level: "unknown" };
    else if (!failed) yield { ...say(), level: "ok" };
    else {
      const { step, ms, error } = failed;
      const to = ["tunnel", "request", "answer", "UDP"].includes(step) ? ` (probing ${target})` : "";
      const failure = `${step} failed after ${ms} ms${to}: ${error}`;
      if (step !== "UDP") yield { ...say(failure), level: trials.some(mayWork) ? "warning" : "failure" };
      else if (!capturesUdp) yield { ...say(failure), level: "note" };
      else
        yield {
          ...say(`${failure}. If it has no UDP, say so in its section`),
          level: "warning",
          settings: ["udp = false"],
        };
    }
  }
}
