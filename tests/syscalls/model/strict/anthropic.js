// Messages, where a thinking block is signed against all that came before it.
import { checkTools, demand, halves, onlyFields, sign } from "./rules.js";

const FIELDS = "model max_tokens messages system tools tool_choice stream thinking output_config";
const BETA = "thinking-binding-controls-2026-08-01";
const plain = (value) =>
  JSON.stringify(value, (key, part) => key === "cache_control" ? undefined : part);

export const anthropic = {
  api: "anthropic",
  keyIn: (headers) => headers.get("x-api-key"),
  tooLong: (tokens, most) => `prompt is too long: ${tokens} tokens > ${most} maximum`,
  read(body, headers) {
    const { messages, tools = [], system = "", thinking = {}, max_tokens } = body;
    onlyFields(body, FIELDS, "body");
    demand(headers.has("anthropic-version"), "anthropic-version: header is required");
    demand(Number.isInteger(max_tokens) && max_tokens > 0, "max_tokens: Field required");
    demand(
      !(thinking.budget_tokens >= max_tokens),
      "max_tokens must be above thinking.budget_tokens",
    );
    demand(!(thinking.budget_tokens < 1024), "thinking.budget_tokens must be 1024 or more");
    demand(
      !thinking.block_binding || headers.get("anthropic-beta")?.includes(BETA),
      "thinking.block_binding: Extra inputs are not permitted",
    );
    const marks = JSON.stringify(body).split('"cache_control":').length - 1;
    demand(marks <= 4, "A maximum of 4 blocks with cache_control may be provided");
    demand(
      messages.at(-1).role === "user",
      "This model does not support assistant message prefill",
    );
    const items = [plain(tools), plain(system)];
    const results = [];
    const seen = new Set();
    let prefix = sign(body.model, items);
    let open = [];
    let dropped = 0;
    for (const [i, { role, content }] of messages.entries()) {
      demand(role === (i % 2 ? "assistant" : "user"), "messages: roles must alternate");
      const blocks = typeof content === "string" ? [{ type: "text", text: content }] : content;
      demand(blocks.length > 0, `messages.${i}: content must not be empty`);
      demand(blocks.at(-1).type !== "thinking", "The final block cannot be `thinking`");
      const before = prefix;
      for (const block of blocks) {
        items.push(plain(block));
        if (block.type === "thinking") {
          const [own, bound] = block.signature.split(".");
          demand(
            own === sign(body.model, block.thinking),
            "Invalid `signature` in `thinking` block",
          );
          dropped += bound !== before;
          demand(
            bound === before || thinking.block_binding?.prefix_mismatch_behavior === "drop_block",
            "Invalid `signature` in `thinking` block. The block is bound to a different conversation.",
          );
          continue;
        }
        prefix = sign(prefix, items.at(-1));
        if (block.type === "tool_result") {
          demand(open.shift() === block.tool_use_id, `messages.${i}: unexpected tool_use_id`);
          results.push(block.content[0].text ?? block.content);
        } else if (block.type === "tool_use") {
          demand(/^[\w-]+$/.test(block.id) && !seen.has(block.id), "tool_use ids must be unique");
          demand(block.input?.constructor === Object, "tool_use.input must be an object");
          seen.add(block.id);
          open.push(block.id);
        } else {
          demand(role !== "user" || open.length === 0, "tool_result blocks must come first");
          demand(block.type !== "text" || block.text.trim(), "text blocks must not be blank");
        }
      }
      demand(role !== "user" || open.length === 0, "tool_use ids were found without tool_result");
      if (role === "user") open = [];
    }
    for (const { input_schema: { properties = {} } } of tools) {
      demand(
        Object.keys(properties).every((key) => /^[\w.-]{1,64}$/.test(key)),
        "bad property key",
      );
    }
    return {
      tools: checkTools(tools.map(({ name, input_schema }) => ({ name, schema: input_schema }))),
      items,
      results,
      prefix,
      dropped,
      limit: max_tokens,
      summary: body.tool_choice?.type === "none",
      cached: marks > 0,
    };
  },
  write({ body, prefix }, { text, calls, number, finish }, { input, output, cached }) {
    const thinking = `Thought ${number}.`;
    const signature = `${sign(body.model, thinking)}.${prefix}`;
    const content = [
      { type: "thinking", thinking, signature },
      ...text ? [{ type: "text", text }] : [],
      ...calls.map(({ id, name, args }) => ({ type: "tool_use", id, name, input: args })),
    ];
    const stop_reason = { cut: "max_tokens", filtered: "refusal" }[finish] ??
      (calls.length > 0 ? "tool_use" : "end_turn");
    const usage = {
      input_tokens: input - cached,
      cache_read_input_tokens: cached,
      output_tokens: output,
    };
    const about = { id: `msg_${number}`, type: "message", role: "assistant", model: body.model };
    const streamed = {
      thinking: () => [
        { thinking: "", signature: "" },
        { type: "thinking_delta", thinking },
        { type: "signature_delta", signature },
      ],
      text:
        () => [{ text: "" }, ...halves(text).map((part) => ({ type: "text_delta", text: part }))],
      tool_use: (block) => [
        { input: {} },
        ...halves(JSON.stringify(block.input))
          .map((partial_json) => ({ type: "input_json_delta", partial_json })),
      ],
    };
    const start = {
      ...about,
      content: [],
      stop_reason: null,
      usage: { ...usage, output_tokens: 1 },
    };
    return {
      whole: { ...about, content, stop_reason, usage },
      events: [
        { type: "message_start", message: start },
        { type: "ping" },
        ...content.flatMap((block, index) => {
          const [empty, ...deltas] = streamed[block.type](block);
          return [
            { type: "content_block_start", index, content_block: { ...block, ...empty } },
            ...deltas.map((delta) => ({ type: "content_block_delta", index, delta })),
            { type: "content_block_stop", index },
          ];
        }),
        { type: "message_delta", delta: { stop_reason }, usage: { output_tokens: output } },
        { type: "message_stop" },
      ],
    };
  },
};
