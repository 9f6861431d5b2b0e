/** A request as a form for the client's user, and what the form that comes back amounts to. */
import {
  type inputRequired,
  inputResponse,
  type ServerContext,
} from "@modelcontextprotocol/server";
import type { Answer, PendingRequest } from "../../runtime/mod.ts";
import { oneLine, safe } from "../terminal/print.ts";

const SHOWN_CHARS = 4000;

type Form = Parameters<typeof inputRequired.elicit>[0];

/** Whether a client with these capabilities shows forms. One that names no mode means forms. */
export function showsForms(capabilities: unknown): boolean {
  const { elicitation } = Object(capabilities);
  return Boolean(elicitation && (elicitation.form || !elicitation.url));
}

/**
 * It shows only what the client sent itself: a diff would show it the file. An approval is a field
 * that is off until someone turns it on, since some clients accept a form with no fields unasked.
 */
export function formOf(request: PendingRequest, args: unknown): Form {
  const { kind, tool, resource, reason, preview } = request;
  if (kind === "question") {
    return {
      message: preview.text,
      requestedSchema: {
        type: "object",
        properties: { answer: { type: "string" } },
        required: ["answer"],
      },
    };
  }
  const json = JSON.stringify(args, null, 2);
  const cut = json.length > SHOWN_CHARS
    ? `\n[${json.length - SHOWN_CHARS} more characters. To see them all: libos approvals]`
    : "";
  const asks = oneLine(`Allow ${tool} on ${resource}? ${reason}.`, 1000);
  return {
    message: `${asks}\n${safe(json.slice(0, SHOWN_CHARS).toWellFormed())}${cut}`,
    requestedSchema: {
      type: "object",
      properties: { approve: { type: "boolean", title: "Allow it once", default: false } },
      required: ["approve"],
    },
  };
}

export function answerOf(
  { kind }: PendingRequest,
  responses: ServerContext["mcpReq"]["inputResponses"],
): Answer {
  const response = inputResponse(responses, "answer");
  const isAccepted = response.kind === "elicit" && response.action === "accept";
  const { approve, answer } = isAccepted ? response.content ?? {} : {};
  if (kind !== "question") return { verdict: approve === true ? "approve" : "deny" };
  return typeof answer === "string" ? { verdict: "answer", text: answer } : { verdict: "deny" };
}
