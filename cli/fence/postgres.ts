/** Where `pg` will go for a store's address. It reads the same parts and variables, in the same order. */
import { join, resolve } from "node:path";
import { type Env, homeOf } from "../../syscalls/kit/places.ts";

export interface PostgresReach {
  /** As Deno's `--allow-net` names it. */
  readonly host: string;
  /** Connecting to a Unix socket needs the right to write it. */
  readonly sockets: readonly string[];
  /** Certificates, keys and passwords. */
  readonly files: readonly string[];
}

export function postgresReach(address: string, env: Env): PostgresReach {
  // `postgres://user@/db` has no host, which a URL must have.
  const whole = URL.parse(address);
  const url = whole ?? URL.parse(address.replace("@/", "@none/")) ?? new URL("postgres://");
  const option = (name: string): string | undefined => url.searchParams.getAll(name).at(-1);
  const host = option("host") || unescape(whole?.hostname ?? "") || env("PGHOST") || "localhost";
  const port = parseInt(option("port") || url.port || env("PGPORT") || "") || 5432;
  const files = [
    ...["sslrootcert", "sslcert", "sslkey"].flatMap((name) => option(name) || []),
    env("PGPASSFILE") ?? join(homeOf(env), ".pgpass"),
  ].map((path) => resolve(path));
  if (!host.startsWith("/")) {
    return { host: `${host.replace(/^[^[].*:.*|^:.*/, "[$&]")}:${port}`, sockets: [], files };
  }
  const socket = join(host, `.s.PGSQL.${port}`);
  return { host: `unix:${socket}`, sockets: [socket], files };
}

function unescape(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
