// Chat Completions, with DeepSeek's rule for reasoning.
import { checkTools, demand, halves, onlyFields } from "./rules.js";

const FIELDS =
  "model messages tools tool_choice stream stream_options max_tokens max_completion_tokens reasoning_effort";

export const chat = {
  api: "chat",
  keyIn: (headers) => headers.get("authorization")?.replace("Bearer ", ""),
  tooLong: (tokens, most) =>
    `This model's maximum context length is ${most} tokens. However, you requested ${tokens}.`,
  read(body) {
    const { messages, tools = [] } = body;
    onlyFields(body, FIELDS, "body");
    demand(body.stream || !body.stream_options, "stream_options needs stream");
    demand(tools.length > 0 || !body.tool_choice, "tool_choice needs tools");
    demand(messages.at(-1).role !== "assistant", "Expected last role User or Tool");
    const seen = new Set();
    let open = [];
    for (const [i, message] of messages.entries()) {
      const { role, content, tool_calls = [] } = message;
      onlyFields(
        message,
        "role content tool_calls tool_call_id reasoning_content",
        `messages.${i}`,
      );
      demand(role !== "system" || i === 0, "the system message must come first");
      demand(content?.length > 0 || tool_calls.length > 0, `messages.${i} is empty`);
      if (role === "tool") {
        demand(open.shift() === message.tool_call_id, `messages.${i} answers no call`);
        continue;
      }
      demand(open.length === 0, "tool_calls must be followed by their tool messages");
      demand(
        role !== "assistant" || "reasoning_content" in message,
        "The `reasoning_content` in the thinking mode must be passed back to the API.",
      );
      open = tool_calls.map(({ id }) => id);
      for (const id of open) {
        demand(id.length <= 40 && !seen.has(id) && seen.add(id), "bad call id");
      }
    }
    demand(open.length === 0, "tool_calls must be followed by their tool messages");
    return {
      tools: checkTools(
        tools.map(({ function: { name, parameters } }) => ({ name, schema: parameters })),
      ),
      items: [tools, ...messages].map((item) => JSON.stringify(item)),
      results: messages.filter(({ role }) => role === "tool").map(({ content }) => content),
      limit: body.max_tokens ?? body.max_completion_tokens,
      summary: body.tool_choice === "none",
      cached: true,
    };
  },
  write({ body }, { text, calls, number, finish }, { input, output, cached }) {
    const usage = {
      prompt_tokens: input,
      completion_tokens: output,
      prompt_tokens_details: { cached_tokens: cached },
    };
    const about = { id: `chatcmpl-${number}`, model: body.model };
    const finish_reason = { cut: "length", filtered: "content_filter" }[finish] ??
      (calls.length > 0 ? "tool_calls" : "stop");
    const reasoning_content = `Thought ${number}.`;
    const tool_calls = calls.map(({ id, name, args }) => ({
      id,
      type: "function",
      function: { name, arguments: JSON.stringify(args) },
    }));
    const deltas = [
      { role: "assistant", reasoning_content },
      ...halves(text).map((content) => ({ content })),
      ...tool_calls.flatMap(({ id, function: { name, arguments: json } }, index) => [
        { tool_calls: [{ index, id, type: "function", function: { name, arguments: "" } }] },
        ...halves(json).map((part) => ({ tool_calls: [{ index, function: { arguments: part } }] })),
      ]),
    ];
    const message = { role: "assistant", content: text, reasoning_content, tool_calls };
    return {
      whole: { ...about, usage, choices: [{ index: 0, message, finish_reason }] },
      events: [
        ...deltas.map((delta) => ({ ...about, choices: [{ index: 0, delta }] })),
        { ...about, choices: [{ index: 0, delta: {}, finish_reason }] },
        ...body.stream_options?.include_usage ? [{ ...about, choices: [], usage }] : [],
        "[DONE]",
      ],
    };
  },
};
