import { join } from "node:path";
import { KEY_FILE } from "../runtime/store/key-file.ts";
import type { Store } from "../runtime/store/port.ts";
import { SqliteStore } from "../runtime/store/sqlite.ts";
import {
  type Env,
  isDatabaseUrl,
  processEnv,
  stateFolderOf,
  stateOf,
} from "../syscalls/kit/places.ts";

/** Whether `--state`, or its default, names a database and not a folder. */
export function isDatabase(state?: string): boolean {
  return isDatabaseUrl(stateOf(state, processEnv));
}

/** Opens the store that `--state` names. */
export async function openStore(state: string): Promise<Store> {
  if (!isDatabaseUrl(state)) return new SqliteStore(state);
  return await (await import("../runtime/store/postgres.ts")).PostgresStore.open(state);
}

export function keyFileOf(state: string, env: Env): string {
  return env("LIBOS_KEY_FILE") ?? join(stateFolderOf(state, env), KEY_FILE);
}
