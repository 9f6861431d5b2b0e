/** Why a call gave no result. */
export type ErrorCode =
  | "denied"
  | "flow_denied"
  | "budget_exhausted"
  | "invalid_arguments"
  | "not_found"
  | "conflict"
  | "timeout"
  | "failed"
  | "unknown_outcome";

/** What became of an effect. Only `not_started` gives a finite use back. */
export type Outcome = "committed" | "failed" | "unknown" | "not_started";

/**
 * A failure whose outcome the provider can vouch for. Any other error from a syscall that mutates
 * leaves its outcome unknown, and the run then waits for a person.
 */
export class CallError extends Error {
  override readonly name = "CallError";
  readonly code: ErrorCode;
  readonly outcome: Exclude<Outcome, "committed">;

  constructor(code: ErrorCode, message: string, outcome?: Exclude<Outcome, "committed">) {
    super(message);
    this.code = code;
    this.outcome = outcome ?? (code === "unknown_outcome" ? "unknown" : "failed");
  }
}

/**
 * A failure of the Host's own request, with its cause and its fix in the message.
 * `usage` is a wrong argument or a bad file, `owned` a run that another host holds, and `store` a
 * store that cannot be trusted or written.
 */
export class HostError extends Error {
  override readonly name = "HostError";
  readonly kind: "usage" | "owned" | "store";

  constructor(kind: "usage" | "owned" | "store", message: string, options?: ErrorOptions) {
    super(message, options);
    this.kind = kind;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Holds an invariant in production too. */
export function invariant(condition: unknown, what: string): asserts condition {
  if (!condition) throw new Error(`Broken invariant: ${what}`);
}
