// What an operator can change. Each throws a `Refusal` if it cannot be done.
import { setTimeout as sleep } from "node:timers/promises";
import { counted, quote } from "../../config/wording.js";
import type { Changes, Done } from "../../dashboard/api.js";
import { events } from "../../observe/events.js";
import { log } from "../../observe/log.js";
import type { Member } from "../../schedule/member.js";
import { usableMembers } from "../../schedule/outlook.js";
import { type Controlled, describeStop } from "../controlled.js";
import { describeFlow } from "../flow-report.js";
import { OpenFlow } from "../open-flow.js";
import { Refusal } from "./refusal.js";

/** Less than a command waits for its answer. */
const PROBE_PATIENCE_MS = 8000;
const MOST_TAGS_NAMED = 20;

export async function probe(controlled: Controlled, { tag }: Changes["probe"]): Promise<Done> {
  const { scheduler } = controlled.gateway;
  if (controlled.state === "draining") throw new Refusal(503, "not probed, because the gateway is stopping");
  const members = tag === undefined ? scheduler.pool.ranked : [find(controlled, tag)];
  const probed = new Set<Member>();
  const all = Promise.all(members.map((member) => scheduler.probeNow(member).then(() => probed.add(member))));
  record(`asked for a probe of ${tag ?? "every upstream"}`, tag);
  await Promise.race([all, sleep(PROBE_PATIENCE_MS, undefined, { ref: false })]);

  const passed = members.filter((member) => probed.has(member) && member.probes.lastDelay !== null);
  const warnings = members
    .filter((member) => !passed.includes(member))
    .map((member) => {
      const { problem } = member.probes;
      return `${member.spec.tag} ${probed.has(member) && problem ? `failed: ${problem}` : "has not answered yet"}`;
    });
  if (tag !== undefined && passed[0])
    return { message: `${tag} answered in ${passed[0].probes.lastDelay} ms`, warnings };
  const message =
    tag === undefined ? `${passed.length} of ${counted(members.length, "upstream")} answered` : `probed ${tag}`;
  return { message, warnings };
}

export function drain(controlled: Controlled, { tag, drained }: Changes["drain"]): Done {
  const { gateway } = controlled;
  const member = find(controlled, tag);
  member.drain(drained);
  gateway.names.reroute();
  if (!drained) return { message: record(`${tag} takes new connections again`, tag), warnings: [] };

  const warnings: string[] = [];
  const left = usableMembers(gateway.scheduler.pool, performance.now());
  const lost = [...member.spec.capabilities].filter((name) => !left.some(({ spec }) => spec.capabilities.has(name)));
  if (left.length === 0 || lost.length > 0) {
    const kind = left.length === 0 ? "" : ` with the capability ${lost.join(" or ")}`;
    const fate = gateway.router.config.settings.allowDirect ? "go direct, as --allow-direct says" : "fail";
    warnings.push(`no usable upstream${kind} is left, so new connections that need one may ${fate}`);
  }
  if (member.spec.carriesUdp && left.length > 0 && !left.some(({ spec }) => spec.carriesUdp)) {
    warnings.push("no usable upstream that carries UDP is left, so new UDP flows that need one may be refused");
  }
  const riders = gateway.scheduler.pool.ranked.filter(({ spec, drained }) => spec.via === tag && !drained);
  if (riders.length > 0) warnings.push(`it still carries the upstreams that go via it: ${tagsOf(riders)}`);
  for (const warning of warnings) log.warn(`${tag} is drained: ${warning}`);
  return { message: `${record(`${tag} is drained`, tag)}; connections still open: ${member.counters.alive}`, warnings };
}

export function pin(controlled: Controlled, { tag }: Changes["pin"]): Done {
  const { pool } = controlled.gateway.scheduler;
  const member = tag === null ? undefined : find(controlled, tag);
  pool.pinned = member;
  controlled.gateway.names.reroute();
  if (!member) return { message: record("no upstream is pinned"), warnings: [] };
  const now = performance.now();
  const isFailing = pool.isDown(member, now) || member.health[4].state(now) !== "healthy";
  const obstacle = member.drained ? "drained" : isFailing && "failing, or has lately failed";
  const warnings = obstacle ? [`it is ${obstacle}, so it does not lead yet`] : [];
  return { message: record(`${tag} is pinned`, member.spec.tag), warnings };
}

export function close({ gateway }: Controlled, { id }: Changes["close"]): Done {
  const flow = gateway.connections.list().find((each): each is OpenFlow => each instanceof OpenFlow && each.id === id);
  if (!flow) throw new Refusal(404, `connection ${id} is not open`);
  const tag = flow.member === gateway.scheduler.direct ? undefined : flow.member?.spec.tag;
  flow.cut();
  return { message: record(`closed connection ${id}, ${describeFlow(flow.flow)}`, tag), warnings: [] };
}

export async function reload(controlled: Controlled): Promise<Done> {
  const { failed, message, warnings } = await controlled.reload();
  if (failed) throw new Refusal(controlled.state === "draining" ? 503 : 422, message);
  return { message, warnings };
}

/** Only says what stopping will do. The route stops once this has been sent, since that may end its connection. */
export function announceStop(controlled: Controlled): Done {
  events.add("control", "asked to stop");
  return { message: describeStop(controlled), warnings: [] };
}

function find({ gateway }: Controlled, tag: string): Member {
  const { ranked } = gateway.scheduler.pool;
  const member = ranked.find(({ spec }) => spec.tag === tag);
  if (member) return member;
  throw new Refusal(404, `no upstream has the tag ${quote(tag)}; the tags are: ${tagsOf(ranked) || "none"}`);
}

function tagsOf(members: readonly Member[]): string {
  const tags = members.slice(0, MOST_TAGS_NAMED).map(({ spec }) => spec.tag);
  return tags.join(", ") + (members.length > tags.length ? ", ..." : "");
}

function record(message: string, tag?: string): string {
  log.info(`control: ${message}`);
  events.add("control", message, tag);
  return message;
}
