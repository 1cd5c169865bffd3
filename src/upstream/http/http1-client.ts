import { Failure } from "../../net/failure.js";
import type { Scope } from "../../net/scope.js";
import type { Stream } from "../../net/stream.js";
import { BodyStream } from "../../protocol/body-stream.js";
import { type Headers, parseResponseHead, type ResponseHead } from "../../protocol/http.js";
import { type Exchange, type HttpClient, type HttpRequest, NO_EXTENDED_CONNECT } from "../../protocol/http-exchange.js";
import { encodeRequestHead, frameBody, keepsAlive, responseFraming } from "../../protocol/http-message.js";
import { readMessage } from "../../protocol/read.js";

const MOST_INTERIM_RESPONSES = 8;

/** HTTP/1.1 to a proxy. A tunnel's stream is the connection itself, so over plain TCP the pump can take it. */
export class Http1Client implements HttpClient {
  readonly prepare: (scope: Scope) => Promise<Stream>;

  constructor(dial: (scope: Scope) => Promise<Stream>) {
    this.prepare = dial;
  }

  async send(request: HttpRequest, scope: Scope, prepared?: Stream, early?: Buffer): Promise<Exchange> {
    if (request.protocol) throw NO_EXTENDED_CONNECT;
    const connection = prepared ?? (await this.prepare(scope));
    const { method, authority, headers } = request;
    if (method !== "CONNECT") return sendInAbsoluteForm(connection, request);
    const head = encodeRequestHead({ method, target: authority, headers: [["Host", authority], ...headers] });
    await connection.write(early ? Buffer.concat([head, early]) : head);
    return { stream: connection, response: () => finalResponse(connection, false) };
  }

  close(): void {}
}

async function sendInAbsoluteForm(connection: Stream, request: HttpRequest): Promise<Exchange> {
  const { method, scheme, authority, path, upgrade } = request;
  const body = request.hasBody ? frameBody(request.headers) : { framing: 0, headers: request.headers };
  // "keep-alive" is for proxies that speak only HTTP/1.0.
  const hop: Headers = [
    ["Connection", upgrade ? "Upgrade" : "keep-alive"],
    ...(upgrade ? [["Upgrade", upgrade] as const] : []),
  ];
  const headers: Headers = [["Host", authority], ...body.headers, ...hop];
  await connection.write(encodeRequestHead({ method, target: `${scheme}://${authority}${path}`, headers }));
  connection.makeDurable?.();
  const stream = new BodyStream(connection, "upstream");
  stream.sends(body.framing);
  let persistent = false;
  return {
    stream,
    async response() {
      const head = await finalResponse(connection, upgrade !== undefined);
      const framed = responseFraming(method, head);
      if ("error" in framed) throw new Failure("destination", "protocol", `what it sent is ${framed.error}`);
      stream.receives(framed.framing);
      if (head.status === 101) {
        stream.sends("close");
        void stream.released.then(() => connection.close());
      }
      persistent = keepsAlive(head);
      return head;
    },
    async release() {
      stream.close();
      if ((await stream.released) === "reusable" && persistent) return connection;
      connection.close();
      return undefined;
    },
  };
}

async function finalResponse(connection: Stream, maySwitch: boolean): Promise<ResponseHead> {
  for (let interim = 0; ; interim++) {
    const head = await readMessage(connection, parseResponseHead, "upstream");
    if (head.status >= 200 || (head.status === 101 && maySwitch)) return head;
    if (head.status === 101 || interim === MOST_INTERIM_RESPONSES) {
      throw new Failure("upstream", "other", `it answered ${head.status}`);
    }
  }
}
