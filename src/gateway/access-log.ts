// Loaded only when --access-log is given.
import type { Config } from "../config/config.js";
import { SettingsError } from "../config/settings-error.js";
import type { Endpoint } from "../net/address.js";
import { messageOf } from "../net/failure.js";
import { LineWriter } from "../observe/line-writer.js";
import { log } from "../observe/log.js";
import { checkLogFile, openLogFile } from "../observe/log-file.js";
import { FlowRecord } from "./flow-record.js";

export class AccessLog {
  private readonly writer = new LineWriter();
  private path: string | undefined = undefined;

  /** Throws a `SettingsError` if `path` could not be opened. */
  static check(path: string): void {
    try {
      checkLogFile(path);
    } catch (error) {
      throw new SettingsError(messageOf(error));
    }
  }

  /** Undefined while the log is off. */
  begin(source: Endpoint, listenPort: number, config: Config): FlowRecord | undefined {
    return this.path === undefined ? undefined : new FlowRecord(this.writer, source, listenPort, config);
  }

  /** Moves the log, or turns it off. Rejects with a `SettingsError`, and then changes nothing. */
  async moveTo(path: string | undefined): Promise<void> {
    if (path === this.path) return;
    try {
      this.writer.use(path === undefined ? undefined : await openLogFile(path));
      this.path = path;
    } catch (error) {
      throw new SettingsError(messageOf(error));
    }
  }

  /** For a file that has been rotated. Never rejects. */
  async reopen(): Promise<void> {
    try {
      if (this.path !== undefined) this.writer.use(await openLogFile(this.path));
    } catch (error) {
      log.error(`${messageOf(error)}. Lines still go to the file that was open`);
    }
  }

  close(): Promise<void> {
    return this.writer.close();
  }
}
