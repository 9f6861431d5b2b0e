/** Replies that a provider calls finished, though they are no answer. */
import type { ModelReply, ToolSchema } from "../../runtime/mod.ts";

/** The finish reasons that promise a call. */
const CALLING = ["tool_calls", "tool_use", "function_call"];
const THOUGHT = /^\s*<think>[^]*?(<\/think>|$)/;
/** How open models begin a call. A server with no parser for it passes that on as text. */
const CALL_MARKUP =
  /^[ \t]*(<(\w+:)?tool_call>|<function(=|_calls>)|\[TOOL_CALLS\]|<[|｜](python_tag|tool.?call|DSML))/m;
const NAME_WITHIN_CHARS = 200;

/** `ending` is the provider's own finish reason. */
export function withTrueFinish(
  reply: ModelReply,
  ending: string | undefined,
  tools: readonly ToolSchema[],
): ModelReply {
  if (reply.finish !== "finished" || reply.calls.length > 0) return reply;
  if (CALLING.includes(ending ?? "")) {
    return { ...reply, finish: "malformed", reason: `it ended with ${ending}, and had no call` };
  }
  const said = reply.text.replace(THOUGHT, "");
  if (said.trim() === "") return { ...reply, text: "" };
  if (!writesCall(said, tools)) return reply;
  const reason = "it came as text: the server may lack this model's chat template or Tool parser";
  return { ...reply, finish: "malformed", reason };
}

function writesCall(text: string, tools: readonly ToolSchema[]): boolean {
  const prose = text.split("```").filter((_, index) => index % 2 === 0).join("");
  const at = prose.search(CALL_MARKUP);
  if (at < 0) return false;
  const start = prose.slice(at, at + NAME_WITHIN_CHARS);
  return tools.some(({ name }) => start.includes(name));
}
