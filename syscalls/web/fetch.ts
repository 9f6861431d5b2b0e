import { Buffer } from "node:buffer";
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
import type { Env } from "../kit/places.ts";
import { httpUrl } from "../model/config.ts";
import { companyCertificates } from "../model/network.ts";
import { takeBytes } from "../rpc/traffic.ts";
import { planConnection, resolveHost, type Resolver } from "./address.ts";
import { getFrom, getThrough, type Got } from "./get.ts";
import { proxyFor } from "./proxy.ts";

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
export function fetchUrl(resolver: Resolver, env: Env = () => undefined): Syscall {
  const proxyOf = (url: string): URL | undefined =>
    proxyFor(env, ...endpointOf(url), new URL(url).protocol === "https:");
  const request = ({ url }: { url: string }, operation: KernelOperation<string>): Promise<Hop> =>
    readPage(url, proxyOf(url), env, operation);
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
      resolveHost(operation, resolver, ...endpointOf(url)).catch((error) => {
        // Behind a proxy, public names often resolve only there.
        if (error?.code === "not_found" && proxyOf(url)) return { target: endpointOf(url)[0] };
        throw error;
      }),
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

function isRedirect({ status, location }: Got): boolean {
  return status >= 300 && status < 400 && Boolean(location);
}

function pathOf(text: string): string {
  const { pathname, search } = new URL(text);
  return pathname + search;
}

async function readPage(
  address: string,
  proxy: URL | undefined,
  env: Env,
  operation: KernelOperation<string>,
): Promise<Hop> {
  if (!operation.target) {
    throw new CallError("conflict", "its rules changed meanwhile; call it again", "not_started");
  }
  const url = new URL(address);
  takeBytes(operation, pathOf(address).length);
  const timeout = AbortSignal.timeout(TIMEOUT_MS);
  const signal = AbortSignal.any([operation.signal, timeout]);
  const certificates = url.protocol === "https:" ? companyCertificates(env) : [];
  const chunks: Uint8Array[] = [];
  let response: Got | undefined;
  let bytes = 0;
  let isCut = false;
  try {
    response = proxy
      ? await getThrough(proxy, url, { signal, certificates })
      : await getFrom(operation.target, endpointOf(address)[1], url, { signal, certificates });
    for await (const chunk of isRedirect(response) ? [] : response.body) {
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
    response?.close();
  }
  const { status, contentType, location, encoding } = response;
  const page = { url: url.href, status, contentType, content: "" };
  if (isRedirect(response)) {
    return { ...page, location: URL.parse(location!, url)?.href ?? location };
  }
  const body = Buffer.concat(chunks);
  operation.taint(UNTRUSTED, { resource: `net:${url.host}`, version: sha256(body) });
  const { readable } = await import("./readable.ts");
  const why = bytes < PAGE_BYTES ? ": the netBytes budget is spent" : "";
  const cut = isCut ? `\n[Cut at ${bytes} bytes${why}.]` : "";
  return {
    ...page,
    content: readable(body, contentType, encoding, url, PAGE_BYTES) + cut,
  };
}
