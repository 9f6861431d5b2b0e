/** What the two stores have in common. */
import type { RunRow, SharedRow } from "./port.ts";

/** Sorts after every character, so `prefix + LAST` ends a prefix's range. */
export const LAST = "\u{10FFFF}";

export type StoredRun = { id: string; workspace: string; summary: string; head: string };
export type StoredShared = { key: string; generation: number; value: string };

export function toRunRow({ id, workspace, summary, head }: StoredRun): RunRow {
  const stored = JSON.parse(summary);
  // The first release counted neither.
  const usage = { cachedTokens: 0, cost: null, ...stored.usage };
  return { id, workspace, summary: { ...stored, usage }, head: JSON.parse(head) };
}

export function toSharedRow({ key, generation, value }: StoredShared): SharedRow {
  return { key, generation, value: JSON.parse(value) };
}
