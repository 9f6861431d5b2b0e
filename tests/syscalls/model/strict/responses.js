// Responses with nothing stored, where reasoning must come back encrypted, before the item that it led to.
import { checkTools, demand, halves, onlyFields, sign } from "./rules.js";

const FIELDS =
  "model instructions input tools tool_choice stream store include reasoning max_output_tokens prompt_cache_key";

export const responses = {
  api: "responses",
  keyIn: (headers) => headers.get("authorization")?.replace("Bearer ", ""),
  tooLong: () => "Your input exceeds the context window of this model.",
  read(body) {
    const { tools = [], instructions = "" } = body;
    const input = typeof body.input === "string"
      ? [{ role: "user", content: body.input }]
      : body.input;
    onlyFields(body, FIELDS, "body");
    demand(!(body.max_output_tokens < 16), "max_output_tokens: integer below minimum value");
    demand(!(body.prompt_cache_key?.length > 64), "prompt_cache_key: string too long");
    const functions = tools.filter(({ type }) => type === "function");
    demand(functions.every(({ strict }) => strict === false), "a strict schema must require all");
    const open = new Set();
    const ids = new Set();
    for (const [i, item] of input.entries()) {
      const { type, id, call_id } = item;
      demand(!id || !ids.has(id) && ids.add(id), `Duplicate item found with id ${id}`);
      if (type === "reasoning") {
        onlyFields(item, "type id summary content encrypted_content", `input.${i}`);
        demand(item.encrypted_content, `Item with id '${id}' not found. Items are not persisted.`);
        demand(
          item.encrypted_content === sign(body.model, id),
          "The encrypted content could not be verified.",
        );
        demand(
          input[i + 1]?.id?.split("_")[1] === id.split("_")[1],
          `Item '${id}' of type 'reasoning' was provided without its required following item.`,
        );
      } else if (id) {
        demand(
          ids.has(`rs_${id.split("_")[1]}`),
          `Item '${id}' lacks its required 'reasoning' item`,
        );
      }
      if (type === "function_call") open.add(call_id);
      if (type === "function_call_output") {
        demand(open.delete(call_id), "No tool call found for output");
      }
    }
    demand(open.size === 0, "No tool output found for function call");
    return {
      tools: checkTools(functions.map(({ name, parameters }) => ({ name, schema: parameters }))),
      items: [tools, instructions, ...input].map((item) => JSON.stringify(item)),
      results: input.filter(({ type }) => type === "function_call_output")
        .map(({ output }) => output[0].text ?? output),
      limit: body.max_output_tokens,
      summary: body.tool_choice === "none",
      cached: true,
    };
  },
  write({ body }, { text, calls, number, finish }, { input, output: made, cached }) {
    const id = `rs_${number}`;
    const encrypted = body.include?.includes("reasoning.encrypted_content");
    const message = {
      type: "message",
      id: `msg_${number}`,
      role: "assistant",
      status: "completed",
      phase: calls.length > 0 ? "commentary" : "final_answer",
      content: [{ type: "output_text", text, annotations: [] }],
    };
    const output = [
      {
        type: "reasoning",
        id,
        summary: [{ type: "summary_text", text: `Thought ${number}.` }],
        encrypted_content: encrypted ? sign(body.model, id) : undefined,
      },
      ...text ? [message] : [],
      ...calls.map(({ id: call_id, name, args }, i) => ({
        type: "function_call",
        id: `fc_${number}_${i}`,
        status: "completed",
        call_id,
        name,
        arguments: JSON.stringify(args),
      })),
    ];
    const reason = { cut: "max_output_tokens", filtered: "content_filter" }[finish];
    const whole = {
      id: `resp_${number}`,
      object: "response",
      model: body.model,
      status: reason ? "incomplete" : "completed",
      incomplete_details: reason ? { reason } : null,
      output,
      usage: {
        input_tokens: input,
        output_tokens: made,
        total_tokens: input + made,
        input_tokens_details: { cached_tokens: cached },
      },
    };
    const begun = { ...whole, status: "in_progress", output: [], usage: null };
    return {
      whole,
      events: [
        { type: "response.created", response: begun },
        ...output.flatMap((item, output_index) => [
          { type: "response.output_item.added", output_index, item },
          ...(item === message ? halves(text) : [])
            .map((delta) => ({ type: "response.output_text.delta", output_index, delta })),
          { type: "response.output_item.done", output_index, item },
        ]),
        { type: `response.${whole.status}`, response: whole },
      ],
    };
  },
};
