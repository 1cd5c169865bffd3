import { printable } from "../observe/log.js";

/** One line on standard error. Paths and tags are the user's text, and must not steer the terminal. */
export function report(severity: "error" | "warning", message: string): void {
  process.stderr.write(`${severity}: ${printable(message)}\n`);
}
