/** HTTP on a Unix socket. `Deno.serve` cannot quietly tell of a client that hangs up before its answer. */
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";

export interface Received {
  readonly method: string;
  readonly url: URL;
  readonly headers: Headers;
  /** Aborts when the client hangs up, or the server closes. */
  readonly stop: AbortController;
  /** Nothing if it is larger than `limit` bytes. */
  body(limit: number): Promise<Uint8Array | undefined>;
  /** Only the first answer counts. */
  answer(response: Response): void;
}

export interface Listener {
  /** How many requests are being served. */
  busy(): number;
  /** Gives up the requests under way, and resolves once `serve` has returned for each. */
  close(): Promise<void>;
}

export async function listen(
  path: string,
  serve: (received: Received) => Promise<Response>,
): Promise<Listener> {
  const underWay = new Map<AbortController, Promise<void>>();
  const server = createServer({ requestTimeout: 0, keepAliveTimeout: 0 }, (request, out) => {
    const stop = new AbortController();
    out.on("close", () => out.writableEnded || stop.abort());
    let answered = false;
    const answer = (response: Response): void => {
      if (!answered) send(response, out).catch(() => out.destroy());
      answered = true;
    };
    const served = Promise.try(() =>
      serve({
        method: request.method ?? "",
        url: new URL(request.url ?? "", "http://libos"),
        headers: new Headers(
          Object.entries(request.headers).map((
            [name, value],
          ): [string, string] => [name, `${value}`]),
        ),
        stop,
        body: (limit) => bodyOf(request, limit),
        answer,
      })
    );
    underWay.set(
      stop,
      served.then(answer, () => void out.destroy()).finally(() => underWay.delete(stop)),
    );
  });
  // Codex tries a WebSocket first, and takes this status to mean plain HTTP.
  server.on("upgrade", (_, socket) => {
    socket.on("error", () => {});
    socket.end("HTTP/1.1 426 Upgrade Required\r\ncontent-length: 0\r\nconnection: close\r\n\r\n");
  });
  await once(server.listen(path), "listening");
  return {
    busy: () => underWay.size,
    async close() {
      server.close();
      for (const stop of underWay.keys()) stop.abort();
      server.closeAllConnections();
      await Promise.all(underWay.values());
    },
  };
}

async function send({ status, headers, body }: Response, out: ServerResponse): Promise<void> {
  out.writeHead(status, Object.fromEntries(headers));
  if (headers.get("content-type")?.includes("event-stream")) out.flushHeaders();
  for await (const chunk of body ?? []) if (!out.destroyed) out.write(chunk);
  out.end();
}

/** What is too large is read to its end and dropped, so that the client gets to hear why. */
async function bodyOf(request: IncomingMessage, limit: number): Promise<Uint8Array | undefined> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of request) if ((size += chunk.length) <= limit) chunks.push(chunk);
  return size <= limit ? Buffer.concat(chunks) : undefined;
}
