// The five modes of a runnel server. What each needs is loaded when one is configured.
import { type Destination, formatDestination } from "../net/address.js";
import type { Site } from "../protocol/runnel/native.js";
import type { Blueprint, Fields, Protocol } from "./protocol.js";
import { readTlsSettings, TLS_KEYS, type TlsSettings } from "./tls-settings.js";

export interface RunnelServer {
  readonly address: Destination;
  readonly password: string;
}

export interface NativeServer extends RunnelServer, Site {
  readonly tls: TlsSettings;
}

const PASSWORD = "runnel password";
const NATIVE_KEYS = { "runnel path": "plain", "runnel user agent": "plain", ...TLS_KEYS } as const;
const MUX_KEYS = { "runnel streams": "plain" } as const;
const NATIVE_MUX_STREAMS = 16;
/** The server garbles a connection when frames cross, and flows that share one make that common. */
const CZAR_STREAMS = 1;

const nativeHttp = mode("native-http", NATIVE_KEYS, async (fields, server) => {
  const native = await readNative(fields, server, "/connect");
  const { nativeHttpUpstream } = await import("./runnel/native-http.js");
  return { carriesUdp: true, create: (dialer) => nativeHttpUpstream(native, dialer) };
});

const nativeMux = mode("native-mux", { ...NATIVE_KEYS, ...MUX_KEYS }, async (fields, server) => {
  const [native, streams] = [await readNative(fields, server, "/mux"), readStreams(fields) ?? NATIVE_MUX_STREAMS];
  const { nativeMuxUpstream } = await import("./runnel/native-mux.js");
  return { create: (dialer) => nativeMuxUpstream(native, dialer, streams) };
});

const dazeAshe = mode("daze-ashe", {}, async (_fields, server) => {
  const { asheUpstream } = await import("./runnel/daze-ashe.js");
  return { create: (dialer) => asheUpstream(server, dialer) };
});

const dazeBaboon = mode("daze-baboon", {}, async (_fields, server) => {
  const { baboonUpstream } = await import("./runnel/daze-baboon.js");
  return { create: (dialer) => baboonUpstream(server, dialer) };
});

const dazeCzar = mode("daze-czar", MUX_KEYS, async (fields, server) => {
  const streams = readStreams(fields) ?? CZAR_STREAMS;
  const { czarUpstream } = await import("./runnel/daze-czar.js");
  return { create: (dialer) => czarUpstream(server, dialer, streams) };
});

export const RUNNEL_MODES: readonly Protocol[] = [nativeHttp, nativeMux, dazeAshe, dazeBaboon, dazeCzar];

function mode(
  name: string,
  keys: Protocol["keys"],
  configure: (fields: Fields, server: RunnelServer) => Promise<Pick<Blueprint, "create" | "carriesUdp">>,
): Protocol {
  return {
    names: [name],
    label: name,
    keys: { [PASSWORD]: "credential", ...keys },
    url: { defaultPort: 1443, login: [undefined, PASSWORD] },
    async configure(fields) {
      const address = fields.address();
      const password =
        fields.text(PASSWORD) ||
        fields.fail(PASSWORD, `${name} needs the server's password; in a URL, write ${name}://:PASSWORD@HOST`);
      if (name.startsWith("daze-")) {
        const risk = "whoever is on the path can read and change the traffic, and test guesses at the password";
        fields.warn("protocol", `${name} only obfuscates (RC4, no integrity): ${risk}; prefer native-http`);
      }
      const own = await configure(fields, { address, password });
      return { address: formatDestination(address), details: {}, credentials: password, ...own };
    },
  };
}

async function readNative(fields: Fields, server: RunnelServer, usualPath: string): Promise<NativeServer> {
  const path = fields.text("runnel path") ?? usualPath;
  if (!/^\/[!-~]*$/.test(path))
    fields.fail("runnel path", `expected a path such as ${usualPath}, in ASCII without spaces`);
  const userAgent = fields.text("runnel user agent") ?? "Mozilla/5.0";
  if (!/^[ -~]+$/.test(userAgent)) fields.fail("runnel user agent", "expected printable ASCII");
  const tls = await readTlsSettings(fields, server.address);
  return { ...server, path, userAgent, tls, host: formatDestination({ host: tls.name, port: server.address.port }) };
}

function readStreams(fields: Fields): number | undefined {
  return fields.integer("runnel streams", 1, 256);
}
