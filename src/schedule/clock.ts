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
  after(ms, action) {
    // Node keeps a list for each distinct duration.
    const timeout = setTimeout(action, Math.ceil(ms)).unref();
    return { cancel: () => clearTimeout(timeout) };
  },
};
