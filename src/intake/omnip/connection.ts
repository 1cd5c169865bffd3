// One client of omnip's: a login on its first stream, and then a flow on each.
import { asFailure, Failure } from "../../net/failure.js";
import { Occupancy } from "../../net/quic/occupancy.js";
import type { QuicConnection, QuicStream } from "../../net/quic/types.js";
import type { Stream } from "../../net/stream.js";
import { encodeFailure, type Network, parseLogin, SUCCESS, TRANSPORT } from "../../protocol/omnip.js";
import { readMessage } from "../../protocol/read.js";
import type { Visit } from "../listener.js";
import { refuseLogin, watchLogin } from "../passwords.js";
import { refusal } from "../refusal.js";

const CLOSING_GRACE_MS = 1000;
const CLOSE = TRANSPORT.closeCode;

/** A stream that may carry one request after another has a way to be told that there are to be no more. */
export type Parting = (() => void) | undefined;

/** `serve` takes over each stream that follows the login, and must not throw. */
export function serveConnection(
  quic: QuicConnection,
  visit: Visit,
  network: Network,
  serve: (stream: Stream, user: string | undefined) => Parting,
): void {
  const occupancy = new Occupancy(quic, CLOSING_GRACE_MS, CLOSE);
  const open = new Map<Stream, Parting>();
  function windDown(): void {
    occupancy.close();
    for (const part of open.values()) part?.();
  }
  visit.windDown = windDown;

  async function admit(first: QuicStream): Promise<void> {
    const user = await logIn(first, visit, network);
    const stillHolds = watchLogin(visit.gate, user);
    visit.welcome();
    quic.raiseLimits();
    quic.accept((stream) => {
      if (!stillHolds()) windDown();
      if (occupancy.isClosing) return stream.reset();
      const leave = occupancy.enter();
      stream.onReleased = () => {
        open.delete(stream);
        leave();
      };
      open.set(stream, undefined);
      const part = serve(stream, user || undefined);
      if (open.has(stream)) open.set(stream, part);
    });
    await first.write(SUCCESS);
  }

  quic.accept((first) => {
    quic.accept((early) => early.reset());
    void admit(first)
      .catch((error: unknown) => {
        const failure = asFailure(error);
        if (!(error instanceof Explained)) quic.close(CLOSE);
        else occupancy.close();
        visit.answered(failure);
      })
      .finally(() => first.close());
  });
}

/** The client has been sent the reason, which needs time to arrive. */
class Explained extends Failure {}

/** Gives the user's name. A stranger is told nothing, as by omnip. */
async function logIn(stream: Stream, { gate, source }: Visit, served: Network): Promise<string> {
  const { password, network } = await readMessage(stream, parseLogin, "client");
  const users = gate.users ?? new Map<string, string>();
  // Against --auth-file, the one password that omnip has is NAME:PASSWORD.
  const [user = "", ...rest] = users.has("") ? ["", password] : password.split(":");
  const refused = refuseLogin(users, user, rest.join(":"), source.host);
  if (refused) throw refused;
  if (network === served) return user;
  const why = network
    ? `this listener carries ${served.toUpperCase()}, not ${network.toUpperCase()}`
    : "inward tunnels and addresses of the client's choice are not served";
  const { message } = refusal("protocol", `refused an omnip client on ${source.host}: ${why}`);
  void stream.write(encodeFailure(why)).catch(() => {});
  throw new Explained("client", "denied", message);
}
