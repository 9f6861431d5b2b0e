/** libos's refusals in each API's own form, so that a client shows them and does not retry. */
import type { ErrorCode } from "../../../runtime/mod.ts";
import type { Family } from "./routes.ts";

interface Form {
  readonly status: number;
  readonly type: string;
}

const both = (status: number, type: string): Record<Family, Form> => ({
  openai: { status, type },
  anthropic: { status, type },
});

const FORMS: Partial<Record<ErrorCode | "too_large", Record<Family, Form>>> = {
  budget_exhausted: {
    openai: { status: 429, type: "insufficient_quota" },
    anthropic: { status: 402, type: "billing_error" },
  },
  denied: both(403, "permission_error"),
  flow_denied: both(403, "permission_error"),
  invalid_arguments: both(400, "invalid_request_error"),
  not_found: both(404, "not_found_error"),
  too_large: both(413, "request_too_large"),
};

export function refusal(family: Family, code: ErrorCode | "too_large", reason: string): Response {
  const { status, type } = FORMS[code]?.[family] ?? { status: 502, type: "api_error" };
  const message = `libos: ${reason}`;
  const body = family === "anthropic"
    ? { type: "error", error: { type, message } }
    : { error: { message, type, param: null, code: type } };
  return Response.json(body, { status, headers: { "x-should-retry": String(status === 502) } });
}
