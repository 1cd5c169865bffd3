import { printable } from "../observe/log.js";
import { PRIORITIES, readerOfStandardError } from "../observe/log-format.js";

/** One line on standard error. Paths and tags are the user's text, and must not steer the terminal. */
export function report(severity: "error" | "warning", message: string): void {
  const priority =
    readerOfStandardError() === "journal" ? `<${PRIORITIES[severity === "error" ? "error" : "warn"]}>` : "";
  process.stderr.write(`${priority}${severity}: ${printable(message)}\n`);
}

/** Lines on standard output, made as harmless. JSON stays JSON. */
export function print(lines: readonly string[]): void {
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(""));
}
