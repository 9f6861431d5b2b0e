/** The kernel's bounds. Each provider states its own beside its code. */
export const LIMITS = {
  /** Model calls in a run that names no budget for them. */
  defaultLlmCalls: 500,
  /** Child processes in a run that names no budget for them. */
  defaultProcesses: 64,
  /** Generations of processes under the root. */
  processDepth: 8,
  /** Quanta that one run has under way at once. */
  concurrentQuanta: 1024,
  /** Characters in a goal, a follow-up or an answer. */
  messageChars: 1_000_000,
  /** Characters in the JSON of one call's arguments. */
  argumentChars: 16 * 1024 * 1024,
  /** Characters of one result that reach a model. The rest is kept as an Object. */
  resultChars: 60_000,
  /** Characters of a reply's reasoning that are kept for the operator. */
  reasoningChars: 20_000,
  /** How often in a row a model is asked again for a reply that it did not finish. */
  reasks: 3,
  /** How often a model may make one failing call before it is told, and before it is stopped. */
  repeatsTold: 3,
  repeatsStopped: 10,
  /** Reasons and flags that one decision spells out. */
  reasons: 12,
  /** Tool calls that one reply may make. */
  callsPerReply: 128,
  /** Syscalls that one call may make, and how deep calls may nest. */
  nestedCalls: 5000,
  nestingDepth: 8,
  /** Rules in a manifest, and characters in one. */
  rules: 20_000,
  patternChars: 4096,
  /** Stars in one segment of a glob, and `**` segments in one: more can backtrack for minutes. */
  globStars: 3,
  /** Source references that a process or an operation names. Older ones stay in the ledger. */
  sources: 32,
  /** Rows in one page of a store query. */
  pageRows: 500,
  /** How often a live run looks at its inbox. */
  inboxPollMs: 150,
  /** How long a command waits for the run's owner to take it. */
  commandWaitMs: 10_000,
  /** How long a pause lets a change in flight finish before it aborts it. */
  stopGraceMs: 2000,
  /** How long a release that a person gave stays usable. */
  releaseMs: 60 * 60 * 1000,
} as const;
