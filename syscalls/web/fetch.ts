import { Buffer } from "node:buffer";
import type { IncomingMessage } from "node:http";
import { z } from "zod";
import {
  CallError,
  defineKernelSyscall,
  type KernelOperation,
  messageOf,
  type Plan,
  sha256,
  type Syscall,
  UNTRUSTED,
} from "../../runtime/mod.ts";
import { dial } from "../kit/dial.ts";
import { httpUrl } from "../model/config.ts";
import { takeBytes } from "../rpc/traffic.ts";
import { planConnection, resolveHost, type Resolver } from "./address.ts";

const PAGE_BYTES = 10 * 1024 * 1024;
const TIMEOUT_MS = 30_000;
const REDIRECTS = 10;

const input = z.strictObject({
  url: httpUrl.refine((url) => url.length <= 16_384, "an address has at most 16384 characters"),
});
const output = z.object({
  url: z.string(),
  status: z.number(),
  contentType: z.string(),
  content: z.string(),
});
type Page = z.infer<typeof output>;
type Hop = Page & { location?: string };

/**
 * `fetch_url` makes the first request itself. Each redirect is a call of its own, admitted afresh, so
 * one to a host without a rule is denied; the model can then ask for that address by name.
 */
export function fetchUrl(resolver: Resolver): Syscall {
  const common = {
    description: "Read a web page as text.",
    input,
    mutates: false,
    shownFor: "net",
    plan: ({ url }: { url: string }): Plan => ({
      ...planConnection(...endpointOf(url)),
      envelope: { netBytes: pathOf(url).length },
    }),
    resolve: ({ url }: { url: string }, operation: KernelOperation) =>
      resolveHost(operation, resolver, ...endpointOf(url)),
  } as const;
  const redirect = defineKernelSyscall({
    ...common,
    name: "follow_redirect",
    hidden: true,
    perform: request,
  });
  return defineKernelSyscall<{ url: string }, Page, string>({
    ...common,
    name: "fetch_url",
    skill: "web",
    output,
    async perform(args, operation) {
      let hop = await request(args, operation);
      for (let count = 0; hop.location; count++) {
        if (count === REDIRECTS) {
          throw new CallError("failed", `it redirects more than ${REDIRECTS} times`);
        }
        const reply = await operation.call(redirect, { url: hop.location });
        if (!reply.ok) {
          throw new CallError(
            reply.error.code,
            `it redirects to ${hop.location}: ${reply.error.message}`,
          );
        }
        hop = reply.result as Hop;
      }
      return hop;
    },
    render: ({ status, url, content }) =>
      status < 300 ? content : `[${url} answered ${status}.]\n${content}`,
  });
}

function endpointOf(text: string): [host: string, port: number] {
  const url = new URL(text);
  if (url.username || url.password) {
    throw new CallError("invalid_arguments", "an address cannot hold a user name or a password");
  }
  return [url.hostname, Number(url.port || (url.protocol === "https:" ? 443 : 80))];
}

function isRedirect({ statusCode = 0, headers }: IncomingMessage): boolean {
  return statusCode >= 300 && statusCode < 400 && Boolean(headers.location);
}

function pathOf(text: string): string {
  const { pathname, search } = new URL(text);
  return pathname + search;
}

async function request(args: { url: string }, operation: KernelOperation<string>): Promise<Hop> {
  if (!operation.target) {
    throw new CallError("conflict", "its rules changed meanwhile; call it again", "not_started");
  }
  const url = new URL(args.url);
  takeBytes(operation, pathOf(args.url).length);
  const timeout = AbortSignal.timeout(TIMEOUT_MS);
  const signal = AbortSignal.any([operation.signal, timeout]);
  const { get } = url.protocol === "https:"
    ? await import("node:https")
    : await import("node:http");
  const chunks: Buffer[] = [];
  let response: IncomingMessage | undefined;
  let bytes = 0;
  let isCut = false;
  try {
    // The connection goes to the address that was admitted, whatever the name resolves to by now.
    const { options, guard } = await dial(url.hostname, operation.target, endpointOf(args.url)[1]);
    response = await new Promise<IncomingMessage>((resolve, reject) =>
      get({
        ...options,
        path: pathOf(args.url),
        signal,
        agent: false,
        servername: /^[\d.]+$|^\[/.test(url.hostname) ? undefined : url.hostname,
        headers: {
          host: url.host,
          "user-agent": "libos",
          accept: "text/*, application/json, */*;q=0.1",
        },
      }, resolve).on("socket", guard).on("error", reject)
    );
    for await (const chunk of isRedirect(response) ? [] : response) {
      const granted = takeBytes(operation, Math.min(chunk.length, PAGE_BYTES - bytes));
      chunks.push(chunk.subarray(0, granted));
      bytes += granted;
      isCut = granted < chunk.length;
      if (isCut) break;
    }
  } catch (error) {
    if (timeout.aborted) {
      throw new CallError("timeout", `${url.host} did not answer within ${TIMEOUT_MS / 1000} s`);
    }
    throw new CallError("failed", `${url.host}: ${messageOf(error)}`);
  } finally {
    response?.destroy();
  }
  const { statusCode: status = 0, headers } = response;
  const page = { url: url.href, status, contentType: headers["content-type"] ?? "", content: "" };
  if (isRedirect(response)) {
    return { ...page, location: URL.parse(headers.location!, url)?.href ?? headers.location };
  }
  const body = Buffer.concat(chunks);
  operation.taint(UNTRUSTED, { resource: `net:${url.host}`, version: sha256(body) });
  const { readable } = await import("./readable.ts");
  const why = bytes < PAGE_BYTES ? ": the netBytes budget is spent" : "";
  const cut = isCut ? `\n[Cut at ${bytes} bytes${why}.]` : "";
  return {
    ...page,
    content: readable(body, page.contentType, headers["content-encoding"], url, PAGE_BYTES) + cut,
  };
}
