import { readerOfStandardError, type Severity, type Style, styleFor } from "./log-format.js";
import { Repeats } from "./log-repeats.js";

export { printable } from "./log-format.js";

export const LOG_LEVELS = ["off", "error", "warn", "info", "debug", "trace"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** Takes a line without waiting for its reader. False if it had to be dropped. */
export type Output = (line: string) => boolean;

const LONGEST_MESSAGE = 4000;
const MOST_ALIKE = 10;
const MOST_WAITING = 1024 * 1024;
const RETRY_MS = 1000;

// A log reader that went away must not take the gateway with it.
process.stderr.on("error", () => {});

/** Node keeps whatever a pipe or a socket does not take, without limit. */
export const standardError: Output = (line) => {
  if (process.stderr.writableLength > MOST_WAITING) return false;
  process.stderr.write(`${line}\n`);
  return true;
};

let threshold = LOG_LEVELS.indexOf("info");
let style = styleFor("auto", readerOfStandardError());
let output = standardError;
let lost = 0;
const topics = new Repeats(1, emit);
const messages = new Repeats(MOST_ALIKE, emit);

function enabled(level: Severity): boolean {
  return LOG_LEVELS.indexOf(level) <= threshold;
}

function emit(level: Severity, message: string): void {
  if (!enabled(level) || output(style(level, message.slice(0, LONGEST_MESSAGE)))) return;
  if (lost++ === 0) setTimeout(reportLoss, RETRY_MS).unref();
}

function reportLoss(): void {
  if (output(style("warn", `the log lost ${lost} lines, which came faster than they could be written`))) lost = 0;
  else setTimeout(reportLoss, RETRY_MS).unref();
}

function write(level: Severity, message: string): void {
  if (!enabled(level)) return;
  const text = message.slice(0, LONGEST_MESSAGE);
  emit(messages.admits(`${level} ${text}`, level, text) ? level : "debug", text);
}

function limited(level: Severity, topic: string, message: string): void {
  if (enabled(level)) emit(topics.admits(topic, level, message) ? level : "debug", message);
}

/** One line for each message. Repeats beyond ten a minute are counted, and shown only at debug level. */
export const log = {
  setLevel(level: LogLevel): void {
    threshold = LOG_LEVELS.indexOf(level);
  },
  sendTo(newOutput: Output, newStyle: Style): void {
    output = newOutput;
    style = newStyle;
  },
  /** Whoever reloads wants to see the outcome, however often it has been the same. */
  forgetRepeats: (): void => messages.flush(),
  /** Writes the counts of what has been left out so far. */
  flush(): void {
    topics.flush();
    messages.flush();
  },
  /** Lets a hot path skip building a message. */
  enabled,
  error: (message: string): void => write("error", message),
  warn: (message: string): void => write("warn", message),
  info: (message: string): void => write("info", message),
  debug: (message: string): void => emit("debug", message),
  trace: (message: string): void => emit("trace", message),
  /** For whatever a peer can cause at will: one line a minute for each topic, and the rest at debug level. */
  limited,
};
