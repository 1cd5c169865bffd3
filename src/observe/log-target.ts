// The log in a file or on a terminal. Node would wait for both, and a terminal can be stopped with Ctrl-S.
import { messageOf } from "../net/failure.js";
import { LineWriter } from "./line-writer.js";
import { log, type Output, standardError } from "./log.js";
import { openLogFile, writeLastLine } from "./log-file.js";
import { readerOfStandardError, type Severity, styleFor } from "./log-format.js";
import { Repeats } from "./log-repeats.js";

const NAME = "the log";

/** The log cannot hold its own troubles, so they go to standard error. */
const complaints = new Repeats(1, complain);

function complain(level: Severity, message: string): void {
  standardError(styleFor("auto", readerOfStandardError())(level, message));
}

export class LogTarget {
  private readonly path: string;
  private readonly writer: LineWriter;

  private constructor(path: string, warn: (topic: string, message: string) => void) {
    this.path = path;
    this.writer = new LineWriter(NAME, warn);
  }

  /** Rejects with cause and fix. */
  static file(path: string): Promise<LogTarget> {
    return new LogTarget(path, (topic, message) => {
      if (complaints.admits(topic, "warn", message)) complain("warn", message);
    }).open();
  }

  /** Opened anew, so that the shell's descriptor stays blocking. Undefined where that is not allowed, as after `su`. */
  static terminal(): Promise<LogTarget | undefined> {
    return new LogTarget("/proc/self/fd/2", () => {}).open().catch(() => undefined);
  }

  readonly write: Output = (line) => {
    this.writer.write(line);
    return this.writer.lostSinceLastLine === 0;
  };

  /** For a file that has been rotated. Never rejects. */
  async reopen(): Promise<void> {
    await this.open().catch((error) => log.error(`${messageOf(error)}. Lines still go to the file that was open`));
  }

  /** For a crash: the lines just before it are those most wanted. Never throws. */
  writeWaiting(...last: string[]): void {
    const lines = [...this.writer.waiting, ...last];
    if (lines.length > 0) writeLastLine(this.path, lines.join("\n"));
  }

  close(): Promise<void> {
    return this.writer.close();
  }

  private async open(): Promise<LogTarget> {
    this.writer.use(await openLogFile(this.path, NAME));
    return this;
  }
}
