// The whole terminal, for as long as this process runs in the foreground.
import { constants } from "node:os";
import { emitKeypressEvents, type Key } from "node:readline";

// The alternate screen, no cursor, and no wrapping: a terminal may take some character to be wider than was thought.
const TAKE = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const GIVE_BACK = "\x1b[m\x1b[?7h\x1b[?25h\x1b[?1049l";
const ENDINGS = ["SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGALRM", "SIGUSR2"] as const;

const { stdin, stdout } = process;

export class Screen {
  private readonly render: (columns: number, rows: number) => readonly string[];
  private isTaken = false;

  /** Ctrl-C, Ctrl-\ and Ctrl-Z do what they always do. Other keys go to `onKey`. */
  constructor(render: Screen["render"], onKey: (key: Key) => void) {
    this.render = render;
    process.on("exit", () => this.giveBack());
    for (const signal of ENDINGS) process.on(signal, () => process.exit(128 + constants.signals[signal]));
    process.on("SIGTSTP", () => this.suspend());
    stdout.on("resize", () => this.draw());
    emitKeypressEvents(stdin);
    for (const loss of ["end", "error"]) stdin.on(loss, () => process.exit(1));
    stdin.on("keypress", (_, key: Key) => {
      if (key.sequence === "\x03" || key.sequence === "\x1c") process.exit(0);
      // To the whole group, so that a wrapper such as sudo stops too.
      else if (key.sequence === "\x1a") this.suspend(0);
      else onKey(key);
      this.draw();
    });
    this.take();
  }

  draw(): void {
    if (!this.isTaken) return;
    // A serial line may not know its size.
    const [columns, rows] = [stdout.columns || 80, stdout.rows || 24];
    const lines = this.render(columns, rows);
    stdout.write(Array.from({ length: rows }, (_, row) => `\x1b[${row + 1}H\x1b[2K${lines[row] ?? ""}`).join(""));
  }

  private suspend(whom = process.pid): void {
    this.giveBack();
    process.removeAllListeners("SIGTSTP").kill(whom, "SIGTSTP");
    process.on("SIGTSTP", () => this.suspend());
    this.take();
    // The window may have changed meanwhile.
    process.kill(process.pid, "SIGWINCH");
  }

  private take(): void {
    stdin.setRawMode(true);
    this.isTaken = true;
    stdout.write(TAKE);
    this.draw();
  }

  private giveBack(): void {
    if (!this.isTaken) return;
    this.isTaken = false;
    stdout.write(GIVE_BACK);
    stdin.setRawMode(false);
  }
}
