/**
 * How a transcript is cut down, by position. It changes seldom and by much, so the prompt's prefix
 * stays stable in between. Labels belong to the process, so no cut lowers them.
 */
export interface Window {
  /** Replies and results before this are left out. What the user said never is. */
  readonly drop: number;
  /** Results and arguments before this are cut to a stub. */
  readonly stub: number;
  /** Results before `capEnd` are cut to `cap` characters. */
  readonly cap: number;
  readonly capEnd: number;
  /** The payload of the summary that stands in for the turns before `through`. */
  readonly summary?: { readonly payload: string; readonly through: number };
  /** The results that stay whole wherever they are: the instructions of active Skills. */
  readonly pinned?: readonly number[];
  /** A size in tokens that the provider was seen to refuse. */
  readonly refused?: number;
  /** The identity of the model that refused it. */
  readonly refusedBy?: string;
}

/** Where a process stands in its conversation. The entries themselves are a log. */
export interface Context {
  readonly log: string;
  readonly length: number;
  /** How many of the run's requirements are in the log. Only the root takes them. */
  readonly seen: number;
  readonly window?: Window;
  /** While smaller requests are tried after an overflow: the window that was refused first. */
  readonly overflow?: { readonly window: Window; readonly suspected: boolean };
  /** The payloads of user messages that wait for the open calls to have their results. */
  readonly queued?: readonly string[];
  /** The log's length when its open calls were given up. They are then answered, not run. */
  readonly abandoned?: number;
  /** Says that the next step is to summarise, whether or not the context is full. */
  readonly compact?: boolean;
  /** The position up to which a summary is being asked for. */
  readonly summarizing?: number;
  /** What a model counted in the last request, and the most that it could have. */
  readonly counted?: { readonly model?: string; readonly tokens: number; readonly most: number };
  /** How many replies in a row were unfinished, and how many of those begin the answer. */
  readonly reasked?: number;
  readonly pieces?: number;
  /** The calls that have failed since anything last changed, by a hash. */
  readonly failing?: readonly { call: string; times: number; cause?: string }[];
  /** The Objects that each model call is shown, by id. */
  readonly selected?: readonly string[];
}

/** A message by reference. For `assistant` and `tool`, the payload is the operation's `Reply`. */
export interface Entry {
  readonly role: "system" | "user" | "assistant" | "tool";
  readonly payload: string;
  readonly operation?: string;
  readonly call?: string;
  /** Marks a `user` message that is the runtime's own. */
  readonly hint?: boolean;
}
