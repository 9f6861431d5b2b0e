/** The hosts that the runtime may connect to, or listen at. */
import { join } from "node:path";
import { exists, isDatabaseUrl, processEnv as env } from "../../syscalls/kit/places.ts";
import { stateFolderOf } from "../../syscalls/kit/places.ts";
import { expand } from "../../syscalls/kit/variables.ts";
import type { FencePlan } from "./plan.ts";
import { postgresReach } from "./postgres.ts";
import { PROXY_VARIABLES } from "./variables.ts";

/** What Deno takes as a host. It would refuse to start on anything else. */
const HOST = /^(unix:.*|((\*\.)?[\w-]+(\.[\w-]+)*\.?|\[[\da-f:.]+\])(:\d{1,5})?)$/i;
const NEEDS_NO_SERVER = /^(localhost|[\d.]+|\[.*\])(:|$)/;
const LOOPBACK = ["localhost", "127.0.0.1", "[::1]"];

/** The one path at which the runtime may make a Unix socket. */
export function socketIn(temporary: string): string {
  return join(temporary, "new.sock");
}

export function hostsOf(plan: FencePlan, temporary: string): string[] | "any" {
  const { basis, state, models, config, servers, rules, asks, may } = plan;
  const remote = may("mcp") ? servers.flatMap((server) => server.url ?? []) : [];
  // Renewing a login goes to hosts that the server names.
  const logsIn = remote.length > 0 && exists(join(stateFolderOf(state, env), "logins"));
  const hasModules = config.modules?.some((module) => module.path);
  if (asks || logsIn || hasModules || (basis === "editor" && may("mcp"))) return "any";
  const ruled = rules.filter(({ kind, effect }) => kind === "net" && effect !== "deny")
    .flatMap(({ pattern }) => hostsOfRule(pattern));
  // Deno looks a named host up anew for each connection, and an install makes hundreds. A name
  // server that rations queries then stalls it for minutes.
  if (may("run") && ruled.some((host) => !NEEDS_NO_SERVER.test(host))) return "any";
  const addresses = [
    ...models.addresses,
    ...(config.notify ?? []).flatMap((hook) => "url" in hook ? hook.url : []),
    ...Object.values(config.rpc ?? {}).map((endpoint) => endpoint.url),
    ...remote,
    env("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") ?? env("OTEL_EXPORTER_OTLP_ENDPOINT"),
    env("OTEL_TRACES_EXPORTER") && "http://localhost:4318",
    ...PROXY_VARIABLES.map((name) => env(name)?.replace(/^(?!\w+:\/\/)/, "http://")),
  ];
  const hosts = [
    `unix:${socketIn(temporary)}`,
    ...basis === "root" ? ["127.0.0.1"] : [],
    ...isDatabaseUrl(state) ? [postgresReach(state, env).host] : [],
    ...addresses.flatMap((address) => address ? hostOfAddress(address) : []),
    ...ruled,
  ];
  return hosts.every((host) => HOST.test(host)) ? hosts : "any";
}

function hostOfAddress(address: string): string[] {
  try {
    const { hostname, port, protocol } = new URL(expand(address, env));
    const usual = { "http:": 80, "https:": 443 }[protocol] ?? 1080;
    return hostname ? [`${hostname}:${port || usual}`] : [];
  } catch {
    // The runtime says what is wrong with it.
    return [];
  }
}

function hostsOfRule(pattern: string): string[] {
  const [, host, port = ""] = /^(.*?)\.?(:\d+)?$/s.exec(pattern.toLowerCase())!;
  if (/^[\d.]+$|^\[/.test(host)) return [host + port];
  // Looking a name up takes the right to it on every port.
  if (host === "localhost") return [host, ...LOOPBACK.map((address) => address + port)];
  return [host];
}
