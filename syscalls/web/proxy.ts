import { isIP } from "node:net";
import { CallError } from "../../runtime/mod.ts";
import type { Env } from "../kit/places.ts";

/** The proxy that the user's variables name for a host. Loopback never goes through one. */
export function proxyFor(env: Env, host: string, port: number, tunnel: boolean): URL | undefined {
  const either = (name: string): string | undefined => env(name) ?? env(name.toUpperCase());
  const named = (tunnel ? either("https_proxy") : undefined) ?? either("http_proxy") ??
    either("all_proxy");
  const isLoopback = host === "localhost" || host === "[::1]" ||
    (isIP(host) === 4 && host.startsWith("127."));
  const isExempt = (either("no_proxy") ?? "").split(/[\s,]+/).filter(Boolean).some((entry) => {
    const name = entry.toLowerCase().replace(/^\*?\./, "");
    return name === "*" ||
      [host, `${host}:${port}`].some((own) => own === name || own.endsWith(`.${name}`));
  });
  if (!named || isLoopback || isExempt) return undefined;
  const url = URL.parse(named.includes("://") ? named : `http://${named}`);
  if (url?.protocol === "http:") return url;
  throw new CallError(
    "failed",
    "libos can use only a proxy whose address starts with http://",
    "not_started",
  );
}
