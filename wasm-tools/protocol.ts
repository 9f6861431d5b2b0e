/** What the runtime and a sandbox process say to each other: one JSON value a line, in turns. */

export const LIMITS = {
  /** Of 64 KiB each: 64 MiB. */
  memoryPages: 1024,
  /** The guest's own time in one call. Waiting for a syscall does not count. */
  guestMs: 5000,
  sourceChars: 512 * 1024,
  pluginBytes: 32 * 1024 * 1024,
  /** A result, or the arguments of one syscall, as JSON. */
  messageChars: 8 * 1024 * 1024,
  variableBytes: 1024 * 1024,
  /** Readings of the clock that one call journals. Later ones repeat the last. */
  clockReadings: 200,
  toolsPerProcess: 128,
  tests: 32,
  /** Sandbox processes at work for one run, not counting those of nested calls. */
  sandboxes: 4,
} as const;

export const EXTISM_ENV = "extism:host/env";
export const WASI = "wasi_snapshot_preview1";

/** With `args` null, the script is only loaded, and the result is the type of its `run`. */
export type Job =
  | { readonly script: string; readonly args: unknown }
  | { readonly plugin: string; readonly entry: string; readonly input: string };
