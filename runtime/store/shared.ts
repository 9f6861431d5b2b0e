import { HostError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { SharedRow, Store } from "./port.ts";

const SWAP_ATTEMPTS = 100;

/**
 * Changes a shared row by compare-and-swap, and returns its new value. `change` may run more than
 * once. It returns its argument to leave the row alone, and `undefined` to delete it.
 */
export async function updateShared<T>(
  store: Store,
  kind: string,
  key: string,
  change: (value: T | undefined) => T | undefined,
): Promise<T | undefined> {
  for (let attempt = 0; attempt < SWAP_ATTEMPTS; attempt++) {
    const [row] = await store.getShared(kind, [key]);
    const value = change(row?.value as T | undefined);
    if (value === row?.value) return value;
    if (await store.swapShared(kind, key, row?.generation ?? 0, value)) return value;
  }
  throw new HostError("store", `Cannot update ${kind} ${key}: other runs keep changing it.`);
}

/** Every shared row of a kind whose key starts with `prefix`. */
export function allShared(store: Store, kind: string, prefix = ""): Promise<SharedRow[]> {
  return collect(
    pages((last?: SharedRow) => store.listShared(kind, prefix, last?.key ?? "", LIMITS.pageRows)),
  );
}

/** Walks a keyset query. `next` gets the last row so far, and asks for `LIMITS.pageRows` more. */
export async function* pages<T>(next: (last?: T) => Promise<T[]>): AsyncGenerator<T[]> {
  for (let page = await next(); page.length > 0; page = await next(page.at(-1))) {
    yield page;
    if (page.length < LIMITS.pageRows) return;
  }
}

export async function collect<T>(source: AsyncIterable<T[]>): Promise<T[]> {
  const rows: T[] = [];
  for await (const page of source) rows.push(...page);
  return rows;
}
