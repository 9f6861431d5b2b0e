import type { Label, Source } from "../flow/label.ts";
/** One version of an Object's content. */
export interface Version {
  readonly payload: string;
  readonly bytes: number;
}

/** A piece of memory that a run keeps outside any model's context. */
export interface StoredObject {
  readonly id: string;
  /** The process in whose namespace it lives. */
  readonly owner: string;
  readonly name?: string;
  /** Oldest first. */
  readonly versions: readonly Version[];
  readonly label: Label;
  readonly sources: readonly Source[];
  /** The other processes that were handed it. Knowing its id is not enough. */
  readonly readers: readonly string[];
  readonly links: readonly { readonly relation: string; readonly to: string }[];
}
