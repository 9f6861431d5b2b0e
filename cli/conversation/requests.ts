/** A run's request as a question, and the key that was pressed as a decision. */
import { type PendingRequest, ROOT } from "../../runtime/mod.ts";
import { type Option, optionsOf } from "../terminal/choices.ts";
import { reasonLine, requestTitle } from "../terminal/describe.ts";
import { diffRows, parseDiff } from "../terminal/diff.ts";
import { safe } from "../terminal/print.ts";
import { indented, quoted, type Row } from "../terminal/rows.ts";
import type { Chosen, Question } from "./questions.ts";
import { style } from "./theme.ts";

/** A longer diff is shown in part, until the person asks for it all. */
const PREVIEW_LINES = 120;

export function questionOf(request: PendingRequest): Question {
  const { kind, preview, process, reason, tool } = request;
  const isOwnCommand = kind === "approval" && tool === "run_command" && process === ROOT;
  const title = isOwnCommand ? "Run this command?" : requestTitle(request);
  const why = kind === "question" ? [] : [indented(style.dim(reasonLine(reason)))];
  const choices = optionsOf(request);
  // Its title has the host and the port, which are all of its arguments.
  if (tool === "connect" && kind === "approval") return { title, choices, about: why };
  if (preview.format !== "diff") {
    const paint = preview.format === "command" ? style.bold : String;
    const lines = safe(preview.text).replace(/\n$/, "").split("\n");
    return { title, choices, about: [...why, ...lines.map((line) => quoted(paint(line), style))] };
  }
  const files = parseDiff(preview.text);
  const under = title.slice(0, -1);
  const whole = diffRows(files, style, { under });
  if (whole.length <= PREVIEW_LINES) return { title, choices, about: [...why, ...whole] };
  const part: Row[] = diffRows(files, style, { limit: PREVIEW_LINES, under });
  return { title, choices, about: [...why, ...part], whole };
}

export function decisionOf(
  request: PendingRequest,
  { key, text }: Chosen,
): Pick<Option, "decision" | "note"> {
  if (request.kind === "question") return { decision: { verdict: "answer", text } };
  const option = optionsOf(request).find((option) => option.key === key)!;
  return text ? { decision: { verdict: "deny", reason: text } } : option;
}
