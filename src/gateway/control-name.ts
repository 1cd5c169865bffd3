// Control sockets are abstract: private to a network namespace, as ports are, and gone with their process.

const NAME = /^@turnout\/(0|[1-9]\d{0,4})(\.[a-z\d]*)?$/;

/** `port` is the gateway's first, or 0 if it has only a TUN interface. */
export function controlName(port: number, suffix?: string): string {
  return `@turnout/${port}${suffix === undefined ? "" : `.${suffix}`}`;
}

/** Undefined for a name that is no control socket's. */
export function portOfControlName(name: string): number | undefined {
  const port = NAME.exec(name)?.[1];
  return port === undefined ? undefined : Number(port);
}
