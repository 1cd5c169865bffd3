import type { Endpoint } from "../address.js";
import { SystemFailure } from "../errno.js";
import { addon, endpointOf, type Handle, type Owner, owners, type Profile, wordsOf } from "./addon.js";
import { AddonConnection } from "./connection.js";
import { serverCredentials } from "./credentials.js";
import type { Identity, QuicCodes, QuicConnection, QuicListener, QuicListenOptions } from "./types.js";

const CLIENT = { fault: "client" } as const;

export class AddonListener implements QuicListener, Owner {
  readonly local: Endpoint;
  /** 0 once closed, which the addon ignores. */
  private handle: Handle;
  private readonly codes: QuicCodes;
  private readonly onConnection: (connection: QuicConnection) => void;
  private readonly connections = new Set<QuicConnection>();

  constructor(
    { at, identity, maxStrangers = 256, maxConnections = 4096 }: QuicListenOptions,
    profile: Profile,
    codes: QuicCodes,
    onConnection: (connection: QuicConnection) => void,
  ) {
    const credentials = serverCredentials(identity);
    this.handle = addon.listen(...wordsOf(at), profile, maxStrangers, maxConnections);
    if (this.handle < 0) throw new SystemFailure(-this.handle, "local");
    addon.setIdentity(this.handle, credentials, Buffer.from(identity.key));
    this.local = endpointOf(addon.listeningAt(this.handle));
    this.codes = codes;
    this.onConnection = onConnection;
    owners.set(this.handle, this);
  }

  setIdentity(identity: Identity): void {
    addon.setIdentity(this.handle, serverCredentials(identity), Buffer.from(identity.key));
  }

  stopAccepting(): void {
    addon.stopAccepting(this.handle);
  }

  close(code = 0): void {
    for (const connection of this.connections) connection.close(code);
    owners.delete(this.handle);
    addon.closeServer(this.handle);
    this.handle = 0;
  }

  onChild(handle: Handle): void {
    const connection = new AddonConnection(handle, CLIENT, this.codes);
    this.connections.add(connection);
    void connection.closed.then(() => this.connections.delete(connection));
    this.onConnection(connection);
    // Their news may have come with that of the connection itself.
    if (!connection.failure) connection.takeDatagrams();
  }
}
