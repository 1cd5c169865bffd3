export interface Timer {
  cancel(): void;
}

/** Time in milliseconds. The scheduler is handed its clock so that tests can simulate one. */
export interface Clock {
  now(): number;
  /** The timer does not keep the process alive. */
  after(ms: number, action: () => void): Timer;
}

export const systemClock: Clock = {
  now: () => performance.now(),
  after: (ms, action) => new SystemTimer(ms, action),
};

class SystemTimer implements Timer {
  private readonly timeout: NodeJS.Timeout;
  private immediate: NodeJS.Immediate | undefined = undefined;

  constructor(ms: number, action: () => void) {
    // Timers run before sockets are read, so after a stall of this process an answer that waits would be called late.
    const afterReading = (): void => {
      this.immediate = setImmediate(action);
    };
    // Node keeps a list for each distinct duration.
    this.timeout = setTimeout(afterReading, Math.ceil(ms)).unref();
  }

  cancel(): void {
    clearTimeout(this.timeout);
    clearImmediate(this.immediate);
  }
}
