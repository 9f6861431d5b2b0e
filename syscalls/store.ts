import type { Store } from "../runtime/store/port.ts";
import { SqliteStore } from "../runtime/store/sqlite.ts";

/** Opens the store that `--state` names. */
export function openStore(state: string): Promise<Store> {
  return Promise.resolve(new SqliteStore(state));
}
