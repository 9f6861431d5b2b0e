// The other runners, as source text: they are written into a folder where the peers are installed.
const TOOL = `import { readFileSync } from "node:fs"; import { z } from "zod";
const read = async ({ path }) => readFileSync(path, "utf8");
const about = { name: "read_file", description: "Read a file." };
const schema = z.object({ path: z.string() });`;

export const PEERS = ["@openai/agents", "zod"];

export const RUNNERS = {
  floor:
    `const log = Deno.openSync(Deno.env.get("LIBOS_STATE") + "/log", { append: true, create: true });
const messages = [{ role: "user", content: "go" }];
const keep = (message) => { messages.push(message); log.writeSync(new TextEncoder().encode(JSON.stringify(message))); log.syncSync(); };
while (true) {
  const response = await fetch(Deno.env.get("OPENAI_BASE_URL") + "/chat/completions", { method: "POST", body: JSON.stringify({ model: "m", messages }) });
  const { message } = (await response.json()).choices[0];
  keep(message);
  if (!message.tool_calls) break;
  const [{ id, function: called }] = message.tool_calls;
  keep({ role: "tool", tool_call_id: id, content: Deno.readTextFileSync(JSON.parse(called.arguments).path) });
}`,

  agents: `${TOOL}
import { Agent, run, setOpenAIAPI, setTracingDisabled, tool } from "@openai/agents";
setOpenAIAPI("chat_completions");
setTracingDisabled(true);
await run(new Agent({ name: "a", model: "m", tools: [tool({ ...about, parameters: schema, execute: read })] }), "go", { maxTurns: 1e6 });`,
};
