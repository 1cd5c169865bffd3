import { addon } from "./addon.js";
import { check, SystemFailure } from "./errno.js";

const { closeSync, readFileSync } = process.getBuiltinModule("node:fs");

/** A network namespace with no name. All that is in it goes when this process and its sockets have let go of it. */
export class Namespace {
  /** Negative once closed, so that nothing can be opened in it, or in its place. */
  fd: number;

  private constructor(fd: number) {
    this.fd = fd;
  }

  /** It has a loopback interface, which is down. Rejects with a `SystemFailure`. */
  static async create(): Promise<Namespace> {
    const fd = await addon.createNamespace();
    if (fd < 0) throw new SystemFailure(-fd, "local");
    return new Namespace(fd);
  }

  /** The same for a process without privileges, where the host allows it user namespaces. Throws a `SystemFailure`. */
  static createOwned(): Namespace {
    return new Namespace(check(addon.createOwnedNamespace()));
  }

  /** A file of /proc/net as it reads in there. Throws. */
  readProc(name: string): string {
    const fd = addon.openInNamespace(this.fd, `/proc/thread-self/net/${name}`);
    if (fd < 0) throw new SystemFailure(-fd, "local");
    try {
      return readFileSync(fd, "latin1");
    } finally {
      closeSync(fd);
    }
  }

  close(): void {
    if (this.fd >= 0) closeSync(this.fd);
    this.fd = -1;
  }
}
