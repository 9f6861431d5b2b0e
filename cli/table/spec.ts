import type { FlagTable, Invocation } from "../flags.ts";

export type Handler = (invocation: Invocation) => Promise<number | void> | void;

export interface CommandSpec {
  /** Its words, then its arguments: `<needed>`, `[optional]`, `[any...]`. */
  readonly usage: string;
  readonly about: string;
  /** Whether the group's name alone means this command. */
  readonly usual?: boolean;
  /** Whether it takes the flags of `run`. */
  readonly runFlags?: boolean;
  readonly flags?: FlagTable;
  /** Where the Deno fence takes its scope from. Commands that run no agent have none. */
  readonly fence?: "flags" | "store" | "root" | "editor";
  /** Its code is loaded only when it is used. */
  load(): Promise<Handler>;
}
