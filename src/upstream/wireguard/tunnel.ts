import { setTimeout as sleep } from "node:timers/promises";
import type { Egress } from "../../net/egress.js";
import { Failure, messageOf } from "../../net/failure.js";
import type { Namespace } from "../../net/namespace.js";
import { Scope } from "../../net/scope.js";
import { log } from "../../observe/log.js";
import { type Engine, type EngineKind, newDeviceName, startEngine } from "../../system/wireguard-engine.js";
import { chooseEngine } from "../../system/wireguard-needs.js";
import { openConnections } from "./counters.js";
import type { Device } from "./file.js";

const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 10_000;
/** An engine that has run this long starts its back-off afresh. */
const STEADY_MS = 30_000;
const IDLE_CHECK_MS = 200;
const SUPERSEDED = new Failure("local", "cancelled", "the tunnel has other settings or is closed");

export interface TunnelSettings {
  /** Names it in the log. */
  readonly path: string;
  readonly engine: EngineKind | undefined;
  readonly device: Device;
}

/** What differs between a way out and a way in. The last two are called for each engine. */
export interface Purpose {
  makeNamespace(): Promise<Namespace>;
  /** Brings the interface up, with its addresses and routes. */
  wire(engine: Engine, namespace: Namespace, device: Device): Promise<void>;
  peersOf(
    settings: TunnelSettings,
    engine: Engine,
    namespace: Namespace,
  ): { introduce(): Promise<void>; close?(): void };
}

/**
 * A namespace, and one engine after another in it. Connections belong to the namespace, so they outlive an engine, and
 * while there is none their packets have no route at all. It ends once it has no user, no dial and no connection.
 */
export class Tunnel {
  settings: TunnelSettings;
  users = 0;
  dials = 0;
  isUp = false;
  isOver = false;
  /** Why it is down, until it is started again. */
  failure: Failure | undefined = undefined;
  /** Settles with the start that is under way, or as the last one did. */
  ready: Promise<void>;
  readonly gone: Promise<void>;
  private readonly purpose: Purpose;
  private readonly deviceName = newDeviceName();
  private namespace: Namespace | undefined = undefined;
  /** Aborted to stop the present engine. */
  private turn = new Scope();
  /** Resolves when the engines of all turns so far have stopped. */
  private stopped: Promise<unknown> = Promise.resolve();
  private retryMs = FIRST_RETRY_MS;
  private wasIdle = false;
  private readonly idleCheck = setTimeout(() => this.endIfIdle(), IDLE_CHECK_MS).unref();
  private onGone: () => void = () => {};

  /** It starts `after` that. */
  constructor(settings: TunnelSettings, purpose: Purpose, after: Promise<unknown>) {
    this.settings = settings;
    this.purpose = purpose;
    this.gone = new Promise((resolve) => {
      this.onGone = resolve;
    });
    this.ready = this.restart(after);
  }

  get egress(): Egress {
    if (!this.namespace) throw new Error("the tunnel has yet to start");
    return { mark: 0, namespace: this.namespace };
  }

  /** Resolves when the engine with the old settings has stopped. */
  change(settings: TunnelSettings, after?: Promise<unknown>): Promise<unknown> {
    const { stopped } = this;
    this.settings = settings;
    this.ready = this.restart(after);
    return stopped;
  }

  /** One of its `users` has gone. */
  release(): void {
    this.wasIdle = false;
    if (--this.users === 0 && !this.isOver) this.idleCheck.refresh();
  }

  end(): void {
    this.isOver = true;
    this.isUp = false;
    clearTimeout(this.idleCheck);
    this.turn.abort(SUPERSEDED);
    void this.stopped.then(() => {
      this.namespace?.close();
      this.onGone();
    });
  }

  private restart(after?: Promise<unknown>): Promise<void> {
    this.turn.abort(SUPERSEDED);
    this.turn = new Scope();
    this.isUp = false;
    this.failure = undefined;
    const { turn, stopped } = this;
    const ready = new Promise<void>((resolve, reject) => {
      this.stopped = Promise.all([stopped, after]).then(() =>
        this.run(turn, resolve).catch((error: unknown) => {
          if (!turn.failure) reject(this.failed(messageOf(error), turn));
          else if (this.isOver) reject(SUPERSEDED);
          else this.ready.then(resolve, reject);
        }),
      );
    });
    ready.catch(() => {});
    return ready;
  }

  /** The life of one engine, which always ends in a rejection. */
  private async run(turn: Scope, onUp: () => void): Promise<never> {
    if (turn.failure) throw turn.failure;
    const { path, engine: wanted, device } = this.settings;
    const kind = await chooseEngine(wanted);
    this.namespace ??= await this.purpose.makeNamespace();
    const engine = await startEngine(kind, this.deviceName, this.namespace, device.mtu);
    const peers = this.purpose.peersOf(this.settings, engine, this.namespace);
    let upAt = Infinity;
    try {
      await this.purpose.wire(engine, this.namespace, device);
      await turn.within(peers.introduce());
      log.info(`WireGuard ${path}: started on ${kind === "kernel" ? "the kernel's module" : kind}`);
      upAt = performance.now();
      this.isUp = true;
      onUp();
      throw new Error(await turn.within(engine.ended));
    } finally {
      if (performance.now() - upAt > STEADY_MS) this.retryMs = FIRST_RETRY_MS;
      peers.close?.();
      await engine.stop();
    }
  }

  private failed(cause: string, turn: Scope): Failure {
    const { path } = this.settings;
    log.limited("warn", `tunnel ${path}`, `WireGuard ${path}: ${cause}; starting again in ${this.retryMs / 1000} s`);
    this.isUp = false;
    this.failure = new Failure("upstream", "network-unreachable", `its tunnel is down: ${cause}`);
    this.ready = Promise.reject(this.failure);
    this.ready.catch(() => {});
    void sleep(this.retryMs, undefined, { ref: false }).then(() => {
      if (!turn.failure) this.ready = this.restart();
    });
    this.retryMs = Math.min(2 * this.retryMs, LONGEST_RETRY_MS);
    return this.failure;
  }

  /** Idle twice in a row, so that the last packets have left. */
  private endIfIdle(): void {
    const isIdle = this.users + this.dials === 0 && (!this.namespace || openConnections(this.namespace) === 0);
    if (isIdle && this.wasIdle) this.end();
    else if (this.users === 0) this.idleCheck.refresh();
    this.wasIdle = isIdle;
  }
}
