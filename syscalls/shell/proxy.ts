/** A sandbox's only way to the network: an HTTP proxy in which each connection is a call. */
import { Buffer } from "node:buffer";
import { connect, createServer, type Socket } from "node:net";
import { z } from "zod";
import {
  CallError,
  defineKernelSyscall,
  messageOf,
  type Reply,
  type Syscall,
} from "../../runtime/mod.ts";
import { planConnection, resolveHost, systemResolver } from "../web/address.ts";

const HEAD_BYTES = 64 * 1024;
const CONNECT_MS = 30_000;

export interface Proxy {
  /** The hosts that were refused, with their ports. */
  readonly refused: ReadonlySet<string>;
  readonly bytes: number;
  close(): void;
}

type Door = (tool: Syscall, args: unknown) => Promise<Reply>;

let turns: Promise<void> = Promise.resolve();

/** Listens on a Unix socket. Connections are cut when `maxBytes` have passed. */
export async function startProxy(path: string, call: Door, maxBytes: number): Promise<Proxy> {
  const open = new Set<Socket>();
  const refused = new Set<string>();
  let closed = false;
  const proxy = {
    refused,
    bytes: 0,
    close(): void {
      closed = true;
      turns = turns.then(() => void server.close());
      for (const socket of open) socket.destroy();
    },
  };
  const hold = (socket: Socket): Socket => {
    open.add(socket);
    if (closed) socket.destroy();
    return socket.on("error", () => {}).once("close", () => open.delete(socket));
  };
  const relay = (from: Socket, to: Socket): void => {
    from.on(
      "data",
      ({ length }) =>
        (proxy.bytes += length) > maxBytes && open.forEach((socket) => socket.destroy()),
    );
    from.once("error", () => to.destroy()).pipe(to);
  };

  async function serve(client: Socket, head: string, rest: Buffer): Promise<void> {
    const [first, ...headers] = head.split("\r\n");
    const [method, target = ""] = first.split(" ");
    const tunnel = method === "CONNECT";
    const url = URL.parse(tunnel ? `http://${target}` : target);
    if (url?.protocol !== "http:") {
      return answer(client, 400, "this proxy takes CONNECT and http:// requests");
    }
    const [host, port] = [url.hostname, Number(url.port || 80)];
    let upstream: Socket | undefined;
    const reply = await call(
      connection((socket) => upstream = hold(socket), maxBytes - proxy.bytes),
      { host, port },
    );
    if (!reply.ok || !upstream) {
      const denied = !reply.ok && /denied/.test(reply.error.code);
      if (denied) refused.add(`${host}:${port}`);
      return answer(client, denied ? 403 : 502, reply.ok ? "no connection" : reply.error.message);
    }
    if (tunnel) client.write("HTTP/1.1 200 Connection established\r\n\r\n");
    else {
      // One request a connection, so that the next, which may be for another host, is admitted too.
      const kept = headers.filter((header) => !/^(proxy-|connection:)/i.test(header));
      upstream.write(
        Buffer.from(
          [`${method} ${url.pathname}${url.search} HTTP/1.1`, ...kept, "Connection: close", "", ""]
            .join("\r\n"),
          "latin1",
        ),
      );
    }
    upstream.write(rest);
    relay(client, upstream);
    relay(upstream, client);
  }

  const server = createServer({ allowHalfOpen: true }, (client) => {
    let seen = Buffer.alloc(0);
    const gather = (chunk: Buffer): void => {
      seen = Buffer.concat([seen, chunk]);
      const end = seen.indexOf("\r\n\r\n");
      if (end < 0) return void (seen.length > HEAD_BYTES && client.destroy());
      client.off("data", gather).pause();
      serve(client, seen.toString("latin1", 0, end), seen.subarray(end + 4)).catch((error) =>
        answer(client, 502, messageOf(error))
      );
    };
    hold(client).on("data", gather);
  });
  // The Deno fence names one path for sockets. So each is made there in turn, and then moved.
  const first = Deno.env.get("LIBOS_SOCKET") ?? path;
  const listening = turns.then(async () => {
    await new Promise<void>((resolve, reject) =>
      server.once("error", reject).listen(first, resolve)
    );
    Deno.renameSync(first, path);
  });
  turns = listening.catch(() => {});
  await listening;
  return proxy;
}

function answer(client: Socket, status: number, why: string): void {
  const body = `libos: ${why}\n`;
  client.end(
    `HTTP/1.1 ${status} Refused\r\nConnection: close\r\nContent-Length: ${
      Buffer.byteLength(body)
    }\r\n\r\n${body}`,
  );
}

const input = z.strictObject({ host: z.string(), port: z.number() });

/** What goes over the connection is the command's effect, so opening it changes nothing. */
function connection(take: (socket: Socket) => void, bytesLeft: number): Syscall {
  return defineKernelSyscall<z.infer<typeof input>, null, string>({
    name: "connect",
    description: "Open a connection for a sandboxed command.",
    ...{ input, mutates: false, hidden: true },
    plan({ host, port }) {
      if (bytesLeft <= 0) throw new CallError("budget_exhausted", "the netBytes budget is spent");
      return planConnection(host, port);
    },
    resolve: ({ host, port }, operation) => resolveHost(operation, systemResolver, host, port),
    perform: ({ port }, { target, signal }) =>
      new Promise((resolve, reject) => {
        if (!target) throw new CallError("conflict", "its rules changed meanwhile", "not_started");
        const socket = connect({
          host: target,
          port,
          allowHalfOpen: true,
          timeout: CONNECT_MS,
          signal,
        });
        take(socket);
        socket.once("connect", () => resolve(socket.setTimeout(0) && null));
        socket.once("timeout", () => socket.destroy(new Error("the host does not answer")));
        socket.once("error", reject).once("close", () =>
          reject(new Error("the connection was closed")));
      }),
  });
}
