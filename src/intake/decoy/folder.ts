import { constants, type FileHandle, open, realpath, stat } from "node:fs/promises";
import { extname, join, relative } from "node:path";
import { header } from "../../protocol/http.js";
import type { IncomingRequest } from "../../protocol/http-exchange.js";
import { dateHeader, sendPage } from "../http/replies.js";

const CHUNK_BYTES = 32 * 1024;
const TYPES: Readonly<Record<string, string>> = {
  ...{ ".html": "text/html", ".htm": "text/html", ".css": "text/css", ".js": "text/javascript", ".txt": "text/plain" },
  ...{ ".png": "image/png", ".jpg": "image/jpeg", ".jpeg": "image/jpeg", ".gif": "image/gif", ".webp": "image/webp" },
  ...{ ".svg": "image/svg+xml", ".ico": "image/x-icon", ".woff2": "font/woff2", ".mp4": "video/mp4" },
  ...{ ".json": "application/json", ".xml": "application/xml", ".pdf": "application/pdf" },
};

/** The names along a request's path. Undefined if any of them is hidden, leads upwards or is not one name. */
export function namesIn(target: string): string[] | undefined {
  try {
    const [path = ""] = target.split("?");
    const names = path.split("/").filter(Boolean).map(decodeURIComponent);
    return names.some((name) => /^\.|[/\\\0]/.test(name)) ? undefined : names;
  } catch {
    return undefined;
  }
}

/** Answers with a file from under `root`. */
export async function serveFile(request: IncomingRequest, root: string): Promise<void> {
  const { method, path: target = "" } = request;
  if (method !== "GET" && method !== "HEAD") return sendPage(request, 405);
  const names = namesIn(target);
  if (!names) return sendPage(request, 404);
  const wantsIndex = /^[^?]*\/(\?|$)/.test(target);
  const found = await find(root, wantsIndex ? [...names, "index.html"] : names).catch(() => undefined);
  if (found === "folder" && !wantsIndex) {
    return sendPage(request, 301, [["Location", `/${names.map(encodeURIComponent).join("/")}/`]]);
  }
  if (!found || found === "folder") return sendPage(request, 404);
  await send(request, found.file, found.type).finally(() => found.file.close());
}

/** A link counts as what it leads to, which must itself be under `root` and not hidden. */
async function find(root: string, names: readonly string[]) {
  const path = await realpath(join(root, ...names));
  if (/(^|\/)\./.test(relative(await realpath(root), path))) return undefined;
  const kind = await stat(path);
  if (!kind.isFile()) return kind.isDirectory() ? "folder" : undefined;
  const file = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  return { file, type: TYPES[extname(path).toLowerCase()] ?? "application/octet-stream" };
}

async function send(request: IncomingRequest, file: FileHandle, type: string): Promise<void> {
  const { size, mtime } = await file.stat();
  const modified = mtime.toUTCString();
  const isCached = header(request.headers, "if-modified-since") === modified;
  const content = [["Content-Type", type] as const, ["Content-Length", String(size)] as const];
  await request.respond(isCached ? 304 : 200, [
    dateHeader(),
    ["Last-Modified", modified],
    ...(isCached ? [] : content),
  ]);
  for (let left = isCached || request.method === "HEAD" ? 0 : size; left > 0; ) {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(Math.min(left, CHUNK_BYTES)));
    if (bytesRead === 0) return request.stream.reset();
    await request.stream.write(buffer.subarray(0, bytesRead));
    left -= bytesRead;
  }
  request.stream.close();
}
