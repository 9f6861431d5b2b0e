/** Deno's own client sends loopback requests to a proxy, and knows nothing of a company's certificates. */
import type { Env } from "../kit/places.ts";
import { isLoopback } from "./address.ts";

/** Each names a file of certificates to trust besides the usual ones. */
const CERTIFICATE_VARIABLES = ["SSL_CERT_FILE", "NODE_EXTRA_CA_CERTS"];
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

const clients = new Map<string, Deno.HttpClient>();

/** The client for an address, or nothing where Deno's own will do. Runs share them, and their connections. */
export function httpClientFor(url: URL, env: Env): Deno.HttpClient | undefined {
  const files = url.protocol === "https:" ? certificateFiles(env) : [];
  const direct = isLoopback(url);
  if (!direct && files.length === 0) return undefined;
  const id = JSON.stringify([direct && url.origin, files]);
  if (!clients.has(id)) {
    const caCerts = files.flatMap(certificatesIn);
    clients.set(id, direct ? directClient(url, caCerts) : Deno.createHttpClient({ caCerts }));
  }
  return clients.get(id);
}

/** A client has no option for this, but it reads `NO_PROXY` once, as it is made. */
function directClient(url: URL, caCerts: string[]): Deno.HttpClient {
  const hostname = url.hostname.replace(/^\[|\]$/g, "");
  if (Deno.permissions.querySync({ name: "env", variable: "NO_PROXY" }).state !== "granted") {
    const port = Number(url.port || 80);
    return Deno.createHttpClient({ proxy: { transport: "tcp", hostname, port } });
  }
  const before = Deno.env.get("NO_PROXY");
  Deno.env.set("NO_PROXY", hostname);
  try {
    return Deno.createHttpClient({ caCerts });
  } finally {
    if (before === undefined) Deno.env.delete("NO_PROXY");
    else Deno.env.set("NO_PROXY", before);
  }
}

export function companyCertificates(env: Env): string[] {
  return certificateFiles(env).flatMap(certificatesIn);
}

function certificateFiles(env: Env): string[] {
  return [...new Set(CERTIFICATE_VARIABLES.flatMap((name) => env(name) || []))];
}

function certificatesIn(file: string): string[] {
  try {
    const bytes = Deno.readFileSync(file);
    // Windows tools save UTF-16, whose other bytes are all zero here.
    return new TextDecoder().decode(bytes).replaceAll("\0", "").match(CERTIFICATE) ?? [];
  } catch {
    // A stale variable must not stop a request that needs nothing from it.
    return [];
  }
}

/** The variable that names a proxy for this address, whether or not `NO_PROXY` then exempts it. */
export function proxyVariableFor(url: URL, env: Env): string | undefined {
  if (isLoopback(url)) return undefined;
  return [`${url.protocol.slice(0, -1)}_proxy`, "all_proxy"]
    .flatMap((name) => [name.toUpperCase(), name]).find((name) => env(name));
}

/** What to do about a certificate that is not trusted. */
export function certificateAdvice(reason: string, env: Env): string {
  if (/expired|not valid yet/i.test(reason)) return "Check its dates, and this machine's clock.";
  if (/not valid for name/i.test(reason)) return "Use a name that the certificate has.";
  if (/CaUsedAsEndEntity/.test(reason)) {
    return "Its certificate is an authority's own. Give it one that this authority signed.";
  }
  const empty = certificateFiles(env).find((file) => certificatesIn(file).length === 0);
  return empty
    ? `No PEM certificate can be read from ${empty}.`
    : "If your company has its own certificate authority, name its PEM file in SSL_CERT_FILE.";
}
