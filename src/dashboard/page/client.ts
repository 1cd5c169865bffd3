import type { Busiest, Changes, ConnectionList, Done, EventList, Overview, Probes } from "../api.js";
import type { Explanation } from "../explanation.js";
import { currentToken } from "./token.js";

const READ_MS = 10_000;
const CHANGE_MS = 60_000;

interface Readings {
  overview: Overview;
  probes: Probes;
  connections: ConnectionList;
  events: EventList;
  busiest: Busiest;
  explain: Explanation;
}

/** The gateway answered, and said no. */
export class Refusal extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** Makes a change and tells the user how it went. */
export type Act = <K extends keyof Changes>(name: K, body: Changes[K]) => Promise<void>;

export function read<K extends keyof Readings>(name: K, query: Record<string, string> = {}): Promise<Readings[K]> {
  const parameters = String(new URLSearchParams(query));
  return request(parameters ? `${name}?${parameters}` : name);
}

export function change<K extends keyof Changes>(name: K, body: Changes[K]): Promise<Done> {
  return request(name, JSON.stringify(body));
}

async function request<T>(path: string, body?: string): Promise<T> {
  const headers = new Headers(body ? { "content-type": "application/json" } : {});
  if (currentToken()) headers.set("authorization", `Bearer ${currentToken()}`);
  const signal = AbortSignal.timeout(body ? CHANGE_MS : READ_MS);
  // Relative, so that it works under a reverse proxy's path.
  const response = await fetch(`api/v1/${path}`, { method: body ? "POST" : "GET", headers, body, signal }).catch(() => {
    throw new Error("The gateway does not answer");
  });
  const answer = await response.json().catch(() => undefined);
  if (response.ok && answer) return answer;
  if (typeof answer?.error === "string") throw new Refusal(response.status, answer.error);
  throw new Error(`The answer, with HTTP status ${response.status}, was not the gateway's`);
}
