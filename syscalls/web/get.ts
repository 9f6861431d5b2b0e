/** One GET request, which follows no redirect. */
import type { IncomingMessage } from "node:http";
import { dial } from "../kit/dial.ts";

const HEADERS = { "user-agent": "libos", accept: "text/*, application/json, */*;q=0.1" };

export interface Got {
  readonly status: number;
  readonly location?: string;
  readonly contentType: string;
  /** What the body is still packed with. */
  readonly encoding?: string;
  readonly body: AsyncIterable<Uint8Array> | readonly Uint8Array[];
  close(): void;
}

export interface Getting {
  readonly signal: AbortSignal;
  /** Those to trust besides the usual ones. */
  readonly certificates: string[];
}

/** The connection goes to the address that was admitted, whatever the name resolves to by now. */
export async function getFrom(
  address: string,
  port: number,
  url: URL,
  { signal, certificates }: Getting,
): Promise<Got> {
  const { get } = url.protocol === "https:"
    ? await import("node:https")
    : await import("node:http");
  const { options, guard } = await dial(url.hostname, address, port);
  const ca = certificates.length > 0
    ? [...(await import("node:tls")).rootCertificates, ...certificates]
    : undefined;
  const response = await new Promise<IncomingMessage>((resolve, reject) =>
    get({
      ...options,
      path: url.pathname + url.search,
      signal,
      ca,
      agent: false,
      servername: /^[\d.]+$|^\[/.test(url.hostname) ? undefined : url.hostname,
      headers: { ...HEADERS, host: url.host },
    }, resolve).on("socket", guard).on("error", reject)
  );
  const { statusCode: status = 0, headers } = response;
  return {
    status,
    location: headers.location,
    contentType: headers["content-type"] ?? "",
    encoding: headers["content-encoding"],
    body: response,
    close: () => response.destroy(),
  };
}

export async function getThrough(
  proxy: URL,
  url: URL,
  { signal, certificates }: Getting,
): Promise<Got> {
  const username = decodeURIComponent(proxy.username);
  const basicAuth = username
    ? { username, password: decodeURIComponent(proxy.password) }
    : undefined;
  using client = Deno.createHttpClient({
    proxy: { url: proxy.origin, basicAuth },
    caCerts: certificates,
  });
  const over = new AbortController();
  const { status, headers, body } = await fetch(url, {
    client,
    headers: HEADERS,
    redirect: "manual",
    signal: AbortSignal.any([signal, over.signal]),
  });
  return {
    status,
    location: headers.get("location") ?? undefined,
    contentType: headers.get("content-type") ?? "",
    body: body ?? [],
    close: () => over.abort(),
  };
}
