import type { Stream } from "../net/stream.js";

/** Longer than browsers keep a connection that they opened in advance and have not used. */
const LONGEST_WAIT_MS = 120_000;

/** Waits until either end has said something, and leaves that in its stream. Rejects if one of them fails. */
export async function clientSpeaksFirst(client: Stream, server: Stream): Promise<boolean> {
  const stopWaiting = (): void => {
    client.interrupt();
    server.interrupt();
  };
  const limit = setTimeout(stopWaiting, LONGEST_WAIT_MS);
  const hear = async (stream: Stream): Promise<boolean> => {
    const bytes = await stream.read().finally(stopWaiting);
    if (bytes) stream.unread(bytes);
    return Boolean(bytes?.length);
  };
  const [clientSpoke] = await Promise.all([hear(client), hear(server)]).finally(() => clearTimeout(limit));
  return clientSpoke;
}
