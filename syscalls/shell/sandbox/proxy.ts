/** A sandbox's only way to the network: an HTTP proxy in which each connection is a call. */
import { Buffer } from "node:buffer";
import { createServer, type Socket } from "node:net";
import type { Env } from "../../kit/places.ts";
import { listenAt } from "../../kit/listen.ts";
import { connection, type Upstream } from "./connection.ts";
import { messageOf, type Reply, type Syscall } from "../../../runtime/mod.ts";

const HEAD_BYTES = 64 * 1024;

/** A running command, as the proxy deals with it. */
export interface Client {
  /** Takes a connection through the door. The signal ends a wait for a person. */
  call(tool: Syscall, args: unknown, signal: AbortSignal): Promise<Reply>;
  /** Runs with the intent of a connection that it may have made. */
  onConnect(): void;
  /** The hosts that were refused, with their ports, and why. */
  readonly refused: Map<string, string>;
  readonly maxBytes: number;
  bytes: number;
  /** Aborts when the command has ended. */
  readonly signal: AbortSignal;
}

export interface Proxy {
  close(): void;
}

/** Listens on a Unix socket. A connection is cut when its command ends, or has spent its bytes. */
export async function startProxy(
  path: string,
  env: Env,
  clients: () => readonly Client[],
): Promise<Proxy> {
  const open = new Set<Socket>();
  const hold = (socket: Socket): Socket => {
    open.add(socket);
    return socket.on("error", () => {}).once("close", () => open.delete(socket));
  };
  /** By host: the connection that is being admitted. One question then answers for those behind it. */
  const admitting = new Map<string, Promise<unknown>>();

  async function serve(socket: Socket, head: string, rest: Buffer): Promise<void> {
    const [first, ...headers] = head.split("\r\n");
    const [method, target = ""] = first.split(" ");
    const tunnel = method === "CONNECT";
    const url = URL.parse(tunnel ? `http://${target}` : target);
    if (url?.protocol !== "http:") {
      return answer(socket, 400, "this proxy takes CONNECT and http:// requests");
    }
    const [host, port] = [url.hostname, Number(url.port || 80)];
    const name = `${host}:${port}`;
    while (admitting.has(name)) await admitting.get(name);
    const client = clients().at(-1);
    if (!client) return answer(socket, 503, "no command is running");
    if (client.refused.has(name)) return answer(socket, 403, client.refused.get(name)!);
    let upstream: Upstream | undefined;
    const admitted = Promise.withResolvers<void>();
    const pass = (): void => {
      if (admitting.get(name) === admitted.promise) admitting.delete(name);
      admitted.resolve();
    };
    admitting.set(name, admitted.promise);
    const tool = connection({
      env,
      tunnel,
      bytesLeft: client.maxBytes - client.bytes,
      onIntent() {
        for (const each of clients()) each.onConnect();
        pass();
      },
      take(made) {
        upstream = made;
        hold(made.socket);
      },
    });
    const reply = await client.call(tool, { host, port }, client.signal).finally(pass);
    if (!reply.ok || !upstream) {
      const why = reply.ok ? "no connection" : reply.error.message;
      const denied = !reply.ok && /denied|budget/.test(reply.error.code);
      if (denied) client.refused.set(name, why);
      return answer(socket, denied ? 403 : 502, why);
    }
    if (tunnel) socket.write("HTTP/1.1 200 Connection established\r\n\r\n");
    else {
      // One request a connection, so that the next, which may be for another host, is admitted too.
      const kept = headers.filter((header) => !/^(proxy-|connection:)/i.test(header));
      const where = upstream.proxyHeaders ? url.href : url.pathname + url.search;
      const lines = [
        `${method} ${where} HTTP/1.1`,
        ...kept,
        ...upstream.proxyHeaders ?? [],
        "Connection: close",
        "",
        "",
      ];
      upstream.socket.write(Buffer.from(lines.join("\r\n"), "latin1"));
    }
    upstream.socket.write(rest);
    relay(client, socket, upstream.socket);
    relay(client, upstream.socket, socket);
  }

  const server = createServer({ allowHalfOpen: true }, (socket) => {
    let seen = Buffer.alloc(0);
    const gather = (chunk: Buffer): void => {
      seen = Buffer.concat([seen, chunk]);
      const end = seen.indexOf("\r\n\r\n");
      if (end < 0) return void (seen.length > HEAD_BYTES && socket.destroy());
      socket.off("data", gather).pause();
      serve(socket, seen.toString("latin1", 0, end), seen.subarray(end + 4))
        .catch((error) => answer(socket, 502, messageOf(error)));
    };
    hold(socket).on("data", gather);
  });
  const stop = await listenAt(server, path);
  return {
    close(): void {
      stop();
      for (const socket of open) socket.destroy();
    },
  };
}

function relay(client: Client, from: Socket, to: Socket): void {
  const cut = (): void => void (from.destroy(), to.destroy());
  from.on("data", ({ length }) => (client.bytes += length) > client.maxBytes && cut());
  client.signal.addEventListener("abort", cut);
  from.once("close", () => client.signal.removeEventListener("abort", cut));
  from.once("error", cut).pipe(to);
}

function answer(socket: Socket, status: number, why: string): void {
  const body = `libos: ${why}\n`;
  socket.end(
    `HTTP/1.1 ${status} Refused\r\nConnection: close\r\nContent-Length: ${
      Buffer.byteLength(body)
    }\r\n\r\n${body}`,
  );
}
