import { join } from "node:path";
import { DENO_ENV, ROOT } from "./world.js";

/** The config of one of the servers in `servers/`. */
export function fixture(name, ...args) {
  return {
    command: Deno.execPath(),
    args: ["run", "-A", "--no-config", join(import.meta.dirname, "servers", `${name}.js`), ...args],
    env: DENO_ENV,
  };
}

/** The config of a reference server from npm. */
export function published(name, ...args) {
  return {
    command: Deno.execPath(),
    args: [
      "run",
      "-A",
      "--config",
      join(ROOT, "deno.json"),
      `npm:@modelcontextprotocol/${name}`,
      ...args,
    ],
    env: DENO_ENV,
    startTimeoutMs: 60_000,
  };
}
