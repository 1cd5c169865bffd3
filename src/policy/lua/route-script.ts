import type { Endpoint } from "../../net/address.js";
import type { Ip } from "../../net/ip.js";
import type { UpstreamView } from "../../observe/view.js";
import { lazyProxyTable } from "./proxy-table.js";
import { Sandbox } from "./sandbox.js";
import type { Fields } from "./values.js";

const HOOK = { name: "route", parameters: "conn, candidates" };
const LONGEST_QUOTE = 80;

/** A connection as a script is told of it. */
export interface RouteQuestion {
  /** TCP unless given. */
  readonly network?: "udp" | undefined;
  readonly source: Endpoint;
  readonly listenPort: number;
  readonly user: string | undefined;
  readonly ip: Ip | undefined;
  readonly port: number;
  readonly name: string | undefined;
  readonly alpn: readonly string[];
  /** No client is waiting: `turnout explain` asks. */
  readonly imagined: boolean;
}

export type RouteAnswer<Candidate> =
  | { readonly kind: "default" | "direct" | "reject" }
  /** `chosen` are candidates, each once, in the script's order. `ignored` are the tags that name none. */
  | { readonly kind: "list"; readonly chosen: readonly Candidate[]; readonly ignored: readonly string[] }
  | { readonly kind: "error"; readonly problem: string };

export interface RouteScript {
  /** Never throws. What is wrong with an answer is logged, unless the connection is imagined. */
  route<Candidate extends UpstreamView>(
    question: RouteQuestion,
    candidates: readonly Candidate[],
  ): RouteAnswer<Candidate>;
}

/** Throws an error whose message has file, line, cause and fix. */
export function compileRouteScript(source: string, fileName: string): RouteScript {
  const sandbox = new Sandbox(source, fileName, HOOK);

  function ask<Candidate extends UpstreamView>(
    question: RouteQuestion,
    candidates: readonly Candidate[],
  ): RouteAnswer<Candidate> {
    const result = sandbox.call(HOOK.name, [connTable(question), candidates.map(lazyProxyTable)]);
    if ("failure" in result) return { kind: "error", problem: result.failure };
    const { type, text, tags } = result;
    if (type === "nil") return { kind: "default" };
    if (text === "direct" || text === "reject") return { kind: text };
    if (tags) return choose(tags, candidates);
    const found = text === undefined ? `a ${type}${type === "table" ? " that is no list of tags" : ""}` : quoted(text);
    const fix = 'Return a list such as { "tag" }, "direct", "reject" or nil';
    return { kind: "error", problem: `${fileName}: ${HOOK.name} returned ${found}. ${fix}` };
  }

  return {
    route(question, candidates) {
      const answer = ask(question, candidates);
      if (question.imagined) return answer;
      if (answer.kind === "error") sandbox.warn(answer.problem, "The rules' answer stands");
      const [stranger] = answer.kind === "list" && candidates.length > 0 ? answer.ignored : [];
      if (stranger !== undefined) {
        const problem = `${fileName}: ${HOOK.name} named ${quoted(stranger)}, which is no upstream that the rules allow`;
        sandbox.warn(problem, "It is ignored");
      }
      return answer;
    },
  };
}

function connTable({ network, source, listenPort, user, ip, port, name, alpn, imagined }: RouteQuestion): Fields {
  return {
    src_ip: String(source.host),
    src_port: source.port,
    listen_port: listenPort,
    network: network ?? "tcp",
    dst_ip: ip?.toString(),
    dst_port: port,
    domain: name,
    alpn,
    user,
    explain: imagined || undefined,
  };
}

function choose<Candidate extends UpstreamView>(
  tags: readonly string[],
  candidates: readonly Candidate[],
): RouteAnswer<Candidate> {
  const named = new Map<string, Candidate | undefined>(tags.map((tag) => [tag, undefined]));
  for (const candidate of candidates) if (named.has(candidate.spec.tag)) named.set(candidate.spec.tag, candidate);
  const chosen: Candidate[] = [];
  const ignored: string[] = [];
  for (const [tag, candidate] of named) {
    if (candidate) chosen.push(candidate);
    else ignored.push(tag);
  }
  return { kind: "list", chosen, ignored };
}

function quoted(text: string): string {
  return `"${text.slice(0, LONGEST_QUOTE)}"`;
}
