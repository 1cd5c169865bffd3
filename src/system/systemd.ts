import { createRequire } from "node:module";
import { messageOf } from "../net/failure.js";
import { sendUnixDatagram } from "../net/host.js";

// systemd drops a message of more than 4 KiB.
const LONGEST_STATUS = 500;
// The longest delay that a timer takes.
const LONGEST_INTERVAL_MS = 2 ** 31 - 1;

/** Tells the service manager how the gateway is doing. No call throws. */
export interface Notifier {
  /** At start, and again when a reload has ended, however it ended. */
  ready(): void;
  reloading(): void;
  stopping(): void;
  /** The line that `systemctl status` shows. */
  status(text: string): void;
}

type Send = (state: string) => void;
type Warn = (problem: string) => void;

/** Also starts feeding the watchdog, from the event loop: if that stalls, systemd restarts the service. */
export function connectSystemd(warn: Warn): Notifier {
  const socket = process.env.NOTIFY_SOCKET;
  const send = socket ? (libsystemdSender() ?? datagramSender(socket, warn)) : () => {};
  const timeoutMs = socket ? watchdogTimeoutMs() : 0;
  if (timeoutMs > 0) setInterval(() => send("WATCHDOG=1"), Math.min(timeoutMs / 3, LONGEST_INTERVAL_MS)).unref();
  return {
    ready: () => send("READY=1"),
    // `Type=notify-reload` needs the time, on the clock that hrtime reads.
    reloading: () => send(`RELOADING=1\nMONOTONIC_USEC=${process.hrtime.bigint() / 1000n}`),
    stopping: () => send("STOPPING=1"),
    status: (text) => send(`STATUS=${text.replace(/\p{Cc}/gu, " ").slice(0, LONGEST_STATUS)}`),
  };
}

/** sd-notify is absent where it could not be compiled, and does not load under another version of Node. */
function libsystemdSender(): Send | undefined {
  try {
    const library: { sendState: Send } = createRequire(import.meta.url)("sd-notify");
    return library.sendState;
  } catch {
    return undefined;
  }
}

function datagramSender(socket: string, warn: Warn): Send {
  return (state) => {
    try {
      sendUnixDatagram(socket, Buffer.from(state));
    } catch (error) {
      warn(`Cannot notify systemd at NOTIFY_SOCKET=${socket}: ${messageOf(error)}`);
    }
  };
}

/** Zero when there is no watchdog, or when it watches another process. */
function watchdogTimeoutMs(): number {
  const { WATCHDOG_USEC: microseconds = "", WATCHDOG_PID: pid } = process.env;
  if (pid !== undefined && Number(pid) !== process.pid) return 0;
  return /^\d+$/.test(microseconds) ? Number(microseconds) / 1000 : 0;
}
