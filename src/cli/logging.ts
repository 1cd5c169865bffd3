// Sends the log where the settings say, for a command that carries traffic.
import type { Settings } from "../config/options.js";
import { SettingsError } from "../config/settings-error.js";
import { messageOf } from "../net/failure.js";
import { log, standardError } from "../observe/log.js";
import { readerOfStandardError, styleFor } from "../observe/log-format.js";
import type { LogTarget } from "../observe/log-target.js";

/** How long a reader that has stalled may hold up the exit. */
const LAST_LINES_MS = 2000;

export class Logging {
  private target: LogTarget | undefined = undefined;
  private isInFile = false;
  /** Standard error is read by a program, which would not know a bare `error:` line for one. */
  private isStructured = false;

  /** Rejects with a `SettingsError`. */
  async start({ logFile, logFormat }: Settings): Promise<void> {
    const reader = logFile === undefined ? readerOfStandardError() : "other";
    if (logFile !== undefined || reader === "terminal") {
      const { LogTarget } = await import("../observe/log-target.js");
      this.target = await (logFile === undefined ? LogTarget.terminal() : LogTarget.file(logFile)).catch((error) => {
        throw new SettingsError(messageOf(error));
      });
    }
    this.isInFile = logFile !== undefined;
    this.isStructured = !this.isInFile && (reader === "journal" || logFormat === "json");
    const style = styleFor(logFormat, reader);
    log.sendTo(this.target?.write ?? standardError, style);
    const { target, isInFile } = this;
    if (!target) return;
    process.on("uncaughtExceptionMonitor", (error) => {
      log.flush();
      // A daemon has no standard error to leave its stack trace on.
      target.writeWaiting(...(isInFile ? [style("error", `crashed: ${error?.stack ?? error}`)] : []));
    });
  }

  /** At the start of each reload. Never rejects. */
  async renew(): Promise<void> {
    log.forgetRepeats();
    if (this.isInFile) await this.target?.reopen();
  }

  /** Runs `work`, which calls `start`. What makes it fail is logged too, and the last lines get time to leave. */
  async during(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      const isReported = this.isStructured && error instanceof SettingsError && log.enabled("error");
      if (isReported || this.isInFile) log.error(messageOf(error));
      if (!isReported) throw error;
      process.exitCode = error.usage ? 2 : 1;
    } finally {
      log.flush();
      await this.target?.close();
      if (process.stderr.writableLength > 0) setTimeout(() => process.exit(), LAST_LINES_MS).unref();
    }
  }
}
