import type { Ip } from "../net/ip.js";
import { subscriberOf } from "../net/locality.js";
import type { Cuttable } from "./connections.js";

/** Each costs a TLS session. */
const MOST = 1024;
const CROWD = 8;

/** A public listener's connections that have not logged in. */
export class Strangers {
  /** Oldest first. */
  private readonly subscribers = new Map<Cuttable, Ip>();

  /** The oldest gives way. A crowd from one place makes room for its own, and so cannot keep others out. */
  makeRoomFor(source: Ip): void {
    const { subscribers } = this;
    if (subscribers.size < MOST) return;
    const newcomer = subscriberOf(source);
    const neighbours: Cuttable[] = [];
    subscribers.forEach((subscriber, visit) => {
      if (subscriber.equals(newcomer)) neighbours.push(visit);
    });
    const [oldest] = neighbours.length >= CROWD ? neighbours : subscribers.keys();
    oldest?.cut();
  }

  add(visit: Cuttable, source: Ip): void {
    this.subscribers.set(visit, subscriberOf(source));
  }

  delete(visit: Cuttable): void {
    this.subscribers.delete(visit);
  }
}
