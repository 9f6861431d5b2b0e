/** How runs, calls and requests read to a person. Everything returned is safe to print. */
import {
  describeRule,
  nameOf,
  type Offer,
  type PendingRequest,
  type Preview,
  type RunSummary,
} from "../../runtime/mod.ts";
import { oneLine, safe, type Style } from "./print.ts";

/** Enough of an id to name it in any store of a sane size. */
export function short(id: string): string {
  return id.slice(0, id.indexOf("_") + 9);
}

/** `write_file src/a.ts`. The resource is left out where the name says it all. */
export function callTitle(tool: string, resource?: string): string {
  const named = resource && !/^(mcp|rpc|tool|human|evolve|llm|git):/.test(resource)
    ? ` ${nameOf(resource)}`
    : "";
  return oneLine(tool + named, 120);
}

export function plural(count: number, noun: string): string {
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ",")} ${noun}${count === 1 ? "" : "s"}`;
}

export function usageLine({ usage, denied }: RunSummary): string {
  const parts = [
    plural(usage.llmCalls, "model call"),
    plural(usage.toolCalls, "tool call"),
    plural(usage.tokens, "token"),
  ];
  if (typeof usage.cost === "number") parts.push(dollars(usage.cost));
  if (denied) parts.push(`${denied} denied`);
  return parts.join(", ");
}

/** Small sums keep enough digits not to read as nothing. */
export function dollars(amount: number): string {
  return `$${amount.toFixed(amount > 0 && amount < 0.1 ? 4 : 2)}`;
}

export function ago(time: number): string {
  const minutes = Math.floor((Date.now() - time) / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${minutes} min ago`;
  if (minutes < 2880) return `${Math.floor(minutes / 60)} h ago`;
  return `${Math.floor(minutes / 1440)} days ago`;
}

/** A preview behind a bar, so that nothing in it can pass for our own words. */
export function previewLines(
  { format, text }: Preview,
  style: Style,
  maxLines = Infinity,
): string[] {
  const lines = safe(text).replace(/\n$/, "").split("\n");
  const paint = (line: string): string => {
    if (format === "command") return style.bold(line);
    if (format !== "diff") return line;
    if (line.startsWith("+")) return style.green(line);
    if (line.startsWith("-")) return style.red(line);
    return line.startsWith("@@") ? style.cyan(line) : line;
  };
  const shown = lines.slice(0, maxLines).map((line) => `  ${style.dim("│")} ${paint(line)}`);
  return lines.length > maxLines
    ? [...shown, style.yellow(`  … and ${plural(lines.length - maxLines, "more line")}`)]
    : shown;
}

/** A reason on one line. Paths that all lack a rule are said together. */
export function reasonLine(reason: string): string {
  const parts = reason.split("; ");
  const start = "no rule allows writing ";
  const paths = parts.filter((part) => part.startsWith(start)).map((part) =>
    part.slice(start.length)
  );
  if (paths.length < 2) return oneLine(reason, 400);
  const names = [...new Set(paths.map((path) => path.replace(/(^|\/)\.git\/.*/, "$1.git")))];
  const more = names.length > 4 ? ` and ${names.length - 4} more` : "";
  const others = parts.filter((part) => !part.startsWith(start));
  return oneLine([...others, start + names.slice(0, 4).join(", ") + more].join("; "), 400);
}

export function requestTitle({ kind, tool, resource, process }: PendingRequest): string {
  const who = process === "p1" ? "" : ` (process ${process})`;
  if (kind === "question") return `The agent asks${who}`;
  if (kind === "release") return `Release to ${oneLine(resource)}?${who}`;
  if (tool === "land_changes") return `Keep what the command changed?${who}`;
  return `Allow ${callTitle(tool, resource)}?${who}`;
}

export function requestLines(request: PendingRequest, style: Style, maxLines?: number): string[] {
  const { kind, reason, preview } = request;
  const why = kind === "question" ? "" : `  ${style.dim(reasonLine(reason))}`;
  return [
    `${style.yellow("?")} ${style.bold(requestTitle(request))}${why}`,
    ...previewLines(preview, style, maxLines),
  ];
}

export function offerLine({ rules }: Offer): string {
  return oneLine(
    rules.map((rule) =>
      describeRule(rule) + (rule.sandbox?.write ? `, writing ${rule.sandbox.write.join(" ")}` : "")
    ).join("; "),
    600,
  );
}

/** What a person can do next about a run that has stopped. */
export function nextSteps(summary: RunSummary): string[] {
  const run = short(summary.run);
  const steps = [
    ...summary.requests.map(({ id, kind, tool, resource, reason }) =>
      kind === "question"
        ? `Asks: ${oneLine(reason)}\n  libos answer ${short(id)} TEXT`
        : `Waits for ${kind === "release" ? "a release" : "approval"}: ${
          callTitle(tool, resource)
        }\n  libos approve ${short(id)}    or    libos deny ${short(id)}`
    ),
    ...summary.unknown.map(({ operation, tool, resource }) =>
      `${
        callTitle(tool, resource)
      } was in flight, and may or may not have taken effect. Check, then say which:\n` +
      `  libos settle ${operation} --as committed    or    --as failed`
    ),
  ];
  const stopped =
    ["paused", "waiting_human", "needs_attention", "failed"].includes(summary.status) &&
    !summary.queue;
  return stopped ? [...steps, `To go on: libos resume ${run}`] : steps;
}
