/** The call that opens one connection for a sandboxed command, through a company's proxy if there is one. */
import { Buffer } from "node:buffer";
import { connect, type Socket } from "node:net";
import { z } from "zod";
import { dial } from "../../kit/dial.ts";
import type { Env } from "../../kit/places.ts";
import { planConnection, resolveHost, systemResolver } from "../../web/address.ts";
import { proxyFor } from "../../web/proxy.ts";
import { CallError, defineKernelSyscall, type Syscall } from "../../../runtime/mod.ts";

const CONNECT_MS = 30_000;

export interface Upstream {
  readonly socket: Socket;
  /** Set where the socket leads to a proxy that takes whole addresses. */
  readonly proxyHeaders?: readonly string[];
}

export interface Connecting {
  readonly env: Env;
  readonly tunnel: boolean;
  readonly bytesLeft: number;
  onIntent(): void;
  take(upstream: Upstream): void;
}

const input = z.strictObject({ host: z.string(), port: z.number() });

/** What goes over the connection is the command's effect, so opening it changes nothing. */
export function connection({ env, tunnel, bytesLeft, onIntent, take }: Connecting): Syscall {
  return defineKernelSyscall<z.infer<typeof input>, null, string>({
    name: "connect",
    description: "Open a connection for a sandboxed command.",
    input,
    mutates: false,
    hidden: true,
    plan({ host, port }) {
      if (bytesLeft <= 0) throw new CallError("budget_exhausted", "the netBytes budget is spent");
      return planConnection(host, port);
    },
    resolve: ({ host, port }, operation) =>
      resolveHost(operation, systemResolver, host, port).catch((error) => {
        // Behind a proxy, public names often resolve only there.
        if (error?.code === "not_found" && proxyFor(env, host, port, tunnel)) {
          return { target: host };
        }
        throw error;
      }),
    prepare: () => void onIntent(),
    async perform({ host, port }, { target, signal }) {
      if (!target) throw new CallError("conflict", "its rules changed meanwhile", "not_started");
      const proxy = proxyFor(env, host, port, tunnel);
      const { options, guard } = proxy
        ? {
          options: { host: proxy.hostname.replace(/^\[|\]$/g, ""), port: Number(proxy.port || 80) },
          guard() {},
        }
        : await dial(host, target, port);
      const socket = connect({ ...options, allowHalfOpen: true, timeout: CONNECT_MS, signal });
      guard(socket);
      const login = proxy?.username &&
        `${decodeURIComponent(proxy.username)}:${decodeURIComponent(proxy.password)}`;
      const proxyHeaders = login
        ? [`Proxy-Authorization: Basic ${Buffer.from(login).toString("base64")}`]
        : [];
      take({ socket, proxyHeaders: proxy && proxyHeaders });
      await new Promise((resolve, reject) => {
        socket.once("timeout", () => socket.destroy(new Error("the host does not answer")));
        socket.once("error", reject).once(
          "close",
          () => reject(new Error("the connection was closed")),
        );
        socket.once(
          "connect",
          () =>
            proxy && tunnel
              ? openTunnel(socket, `${host}:${port}`, proxyHeaders).then(resolve, reject)
              : resolve(null),
        );
      });
      socket.setTimeout(0);
      return null;
    },
  });
}

function openTunnel(socket: Socket, target: string, headers: readonly string[]): Promise<void> {
  socket.write([`CONNECT ${target} HTTP/1.1`, `Host: ${target}`, ...headers, "", ""].join("\r\n"));
  return new Promise((resolve, reject) => {
    let seen = Buffer.alloc(0);
    socket.on("data", function gather(chunk: Buffer) {
      seen = Buffer.concat([seen, chunk]);
      const end = seen.indexOf("\r\n\r\n");
      if (end < 0) return;
      socket.off("data", gather).pause();
      if (seen.length > end + 4) socket.unshift(seen.subarray(end + 4));
      const status = seen.toString("latin1", 0, seen.indexOf("\r\n"));
      if (/^\S+ 2\d\d/.test(status)) resolve();
      else reject(new Error(`your proxy answered ${status.slice(0, 100)}`));
    });
  });
}
