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
  /** Readings of the clock that one call journals. Of later ones, one in `clockStride` is new. */
  clockReadings: 200,
  clockStride: 25,
  /** A timer waits in its sandbox for this long, this often. Otherwise the call parks in `sleep`. */
  shortWaitMs: 1000,
  shortWaits: 500,
  toolsPerProcess: 128,
  tests: 32,
  /** Sandbox processes at work for one run, not counting those of nested calls. */
  sandboxes: 4,
} as const;

export const EXTISM_ENV = "extism:host/env";
export const WASI = "wasi_snapshot_preview1";

/** With `args` null, the script is only loaded, and the result is the type of its `run`. */
export type Job =
  | {
    readonly script: string;
    readonly args: unknown;
    /** Whether libos 0.1.0 began the call. */
    readonly firstGlobals?: boolean;
  }
  | { readonly plugin: string; readonly entry: string; readonly input: string };
