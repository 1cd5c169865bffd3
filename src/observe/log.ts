export const LOG_LEVELS = ["off", "error", "warn", "info", "debug", "trace"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];
type Severity = Exclude<LogLevel, "off">;

const LONGEST_MESSAGE = 4000;
const QUIET_MS = 60_000;
const MOST_TOPICS = 1024;

let threshold = LOG_LEVELS.indexOf("info");
const topics = new Map<string, { quietUntil: number; suppressed: number }>();

// A log reader that went away must not take the gateway with it.
process.stderr.on("error", () => {});

/** Escapes whatever could start a new line, steer a terminal or reorder the text around it. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

function enabled(level: Severity): boolean {
  return LOG_LEVELS.indexOf(level) <= threshold;
}

function write(level: Severity, message: string): void {
  if (!enabled(level)) return;
  const text = printable(message.slice(0, LONGEST_MESSAGE));
  process.stderr.write(`${new Date().toISOString()} ${level.toUpperCase().padEnd(5)} ${text}\n`);
}

function limited(level: Severity, topic: string, message: string): void {
  const now = performance.now();
  const earlier = topics.get(topic);
  if (earlier && now < earlier.quietUntil) {
    earlier.suppressed++;
    write("debug", message);
    return;
  }
  if (topics.size >= MOST_TOPICS) topics.clear();
  topics.set(topic, { quietUntil: now + QUIET_MS, suppressed: 0 });
  write(level, earlier?.suppressed ? `${message} (and ${earlier.suppressed} more like it)` : message);
}

/** One line on standard error for each message. */
export const log = {
  setLevel(level: LogLevel): void {
    threshold = LOG_LEVELS.indexOf(level);
  },
  /** Lets a hot path skip building a message. */
  enabled,
  error: (message: string): void => write("error", message),
  warn: (message: string): void => write("warn", message),
  info: (message: string): void => write("info", message),
  debug: (message: string): void => write("debug", message),
  trace: (message: string): void => write("trace", message),
  /** For whatever a peer can cause at will: one line a minute for each topic, and the rest at debug level. */
  limited,
};
