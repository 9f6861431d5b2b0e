import type { NeedTuple } from "../authority/resource.ts";
import type { Offer, Preview } from "../operation/syscall.ts";
import type { RequestSummary } from "./summary.ts";
export interface RequestRow extends RequestSummary {
  readonly process: string;
  readonly slot: string;
  readonly needs: readonly NeedTuple[];
  /** A hash of all that the answer holds for. */
  readonly binding: string;
  /** The payload of the {@link Preview}. */
  readonly preview: string;
  /** What "always" may save; the first by default. Empty where it is not on offer. */
  readonly offers: readonly Offer[];
  readonly createdAt: number;
  readonly expires?: number;
  readonly state: "pending" | "approved" | "denied" | "answered" | "void";
  /** The text of an answer, or the reason of a denial, until its operation has ended. */
  readonly answer?: string;
}

/** A request with all that a person needs to decide it. */
export interface PendingRequest extends RequestSummary {
  readonly run: string;
  readonly process: string;
  readonly preview: Preview;
  readonly offers: readonly Offer[];
}

/** A person's reply. `offer` picks one of the request's offers, for once or, with `always`, for good. */
export type Answer =
  | { readonly verdict: "approve"; readonly always?: boolean; readonly offer?: number }
  | { readonly verdict: "deny"; readonly always?: boolean; readonly reason?: string }
  | { readonly verdict: "answer"; readonly text: string };

export function pendingRequest(run: string, row: RequestRow, preview: Preview): PendingRequest {
  return { ...summarizeRequest(row), run, process: row.process, preview, offers: row.offers };
}

export function summarizeRequest(
  { id, kind, tool, resource, operation, reason }: RequestRow,
): RequestSummary {
  return { id, kind, tool, resource, operation, reason };
}

/** A refusal, with the reason that the person gave for it, if they gave one. */
export function withReason(refusal: string, { answer }: RequestRow): string {
  return answer ? `${refusal}, and said: ${JSON.stringify(answer)}` : refusal;
}
