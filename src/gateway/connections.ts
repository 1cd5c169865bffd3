import { limitYoungHeap } from "../system/heap.js";

/** What the registry needs of a connection. */
export interface Cuttable {
  cut(): void;
}

/** The open connections, bounded in number. */
export class Connections {
  limit = Infinity;
  private readonly all = new Set<Cuttable>();
  /** Those that have yet to say where they are going, oldest first. */
  private readonly anonymous = new Set<Cuttable>();
  private onEmpty: (() => void) | undefined = undefined;

  get size(): number {
    return this.all.size;
  }

  /** False when full. Clients that dawdle over a handshake give way first, so they cannot keep others out. */
  add(connection: Cuttable, isAnonymous: boolean): boolean {
    if (this.all.size >= this.limit) {
      const [dawdler] = this.anonymous;
      if (!dawdler) return false;
      this.remove(dawdler);
      dawdler.cut();
    }
    limitYoungHeap();
    this.all.add(connection);
    if (isAnonymous) this.anonymous.add(connection);
    return true;
  }

  identified(connection: Cuttable): void {
    this.anonymous.delete(connection);
  }

  remove(connection: Cuttable): void {
    this.anonymous.delete(connection);
    this.all.delete(connection);
    if (this.all.size === 0) this.onEmpty?.();
  }

  /** Resolves when none is left. One caller at a time. */
  emptied(): Promise<void> {
    return new Promise((resolve) => {
      this.onEmpty = resolve;
      if (this.all.size === 0) resolve();
    });
  }

  cutAll(): void {
    for (const connection of this.all) connection.cut();
  }
}
