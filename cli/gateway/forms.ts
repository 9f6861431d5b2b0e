/** A request as a form for the client's user, and what the form that comes back amounts to. */
import type { inputRequired, ServerContext } from "@modelcontextprotocol/server";
import { z } from "zod";
import type { Answer, PendingRequest } from "../../runtime/mod.ts";
import { oneLine, safe } from "../terminal/print.ts";

const SHOWN_CHARS = 4000;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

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

/** Resolves to the client's response, however long its user takes. */
export function sendForm(
  call: ServerContext["mcpReq"],
  form: Form,
  signal: AbortSignal,
): Promise<unknown> {
  const request = { method: "elicitation/create", params: { ...form, mode: "form" } };
  return call.send(request, z.unknown(), { signal, timeout: LONGEST_TIMER_MS });
}

export function answerOf({ kind }: PendingRequest, response: unknown): Answer {
  const { action, content } = Object(response);
  const { approve, answer } = Object(action === "accept" && content);
  if (kind !== "question") return { verdict: approve === true ? "approve" : "deny" };
  return typeof answer === "string" ? { verdict: "answer", text: answer } : { verdict: "deny" };
}
