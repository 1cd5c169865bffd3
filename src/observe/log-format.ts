// What a line of the log looks like, and what is fit for a terminal.

export const LOG_FORMATS = ["auto", "text", "json"] as const;
export type LogFormat = (typeof LOG_FORMATS)[number];
export type Severity = "error" | "warn" | "info" | "debug" | "trace";
export type Reader = "terminal" | "journal" | "other";

/** Makes one line, without its end. */
export type Style = (level: Severity, message: string) => string;

export const PRIORITIES: Readonly<Record<Severity, number>> = { error: 3, warn: 4, info: 6, debug: 7, trace: 7 };
const COLOURS = { error: "1;31", warn: "1;33", info: "32", debug: "2", trace: "2" };

/** Escapes whatever could start a new line, steer a terminal or reorder the text around it. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** Whether a terminal may be sent colours. */
export function wantsColour(): boolean {
  return !process.env.NO_COLOR && process.env.TERM !== "dumb";
}

/** The local time of day: `09:05:00`. */
function clockTime(time: number): string {
  return new Date(time).toTimeString().slice(0, 8);
}

export function readerOfStandardError(): Reader {
  if (process.stderr.isTTY) return "terminal";
  if (!process.env.JOURNAL_STREAM) return "other";
  // The variable is inherited, also by a program whose standard error has been sent elsewhere.
  const { dev, ino } = process.getBuiltinModule("node:fs").fstatSync(2, { bigint: true });
  return process.env.JOURNAL_STREAM === `${dev}:${ino}` ? "journal" : "other";
}

export function styleFor(format: LogFormat, reader: Reader): Style {
  const style = format === "auto" ? AUTOMATIC[reader] : { text, json }[format];
  return reader === "journal" ? (level, message) => `<${PRIORITIES[level]}>${style(level, message)}` : style;
}

const label = (level: Severity): string => level.toUpperCase().padEnd(5);

const text: Style = (level, message) => `${new Date().toISOString()} ${label(level)} ${printable(message)}`;

const json: Style = (level, message) => printable(JSON.stringify({ v: 1, time: new Date(), level, message }));

const AUTOMATIC: Readonly<Record<Reader, Style>> = {
  terminal(level, message) {
    const time = clockTime(Date.now());
    const start = wantsColour()
      ? `\x1b[2m${time}\x1b[m \x1b[${COLOURS[level]}m${label(level)}\x1b[m`
      : `${time} ${label(level)}`;
    return `${start} ${printable(message)}`;
  },
  journal: (_, message) => printable(message),
  other: text,
};
