// An MCP server of the earlier revisions, written by hand so that it can misbehave. Its argument is how.
import { createInterface } from "node:readline";
import process from "node:process";

const [mode, log] = Deno.args;
if (mode === "dead") Deno.exit(3);
if (mode === "slow") await new Promise((resolve) => setTimeout(resolve, 3000));
const odd = ["a.b", "a_b", "a/b", `${"x".repeat(79)}1`, `${"x".repeat(79)}2`];
const tools = [
  "echo",
  "hang",
  "die",
  "picture",
  ...mode === "odd" ? odd : [],
  ...mode === "many" ? Array.from({ length: 40 }, (_, i) => `t${i}`) : [],
].map((name) => ({
  name,
  description: mode === "changing" ? Deno.readTextFileSync(`${log}.description`) : name,
  inputSchema: name === "echo"
    ? {
      type: "object",
      properties: { text: { type: "string" }, rows: { type: "array", items: { type: "array" } } },
    }
    : { type: "object" },
}));

for await (const line of createInterface({ input: process.stdin })) {
  const { id, method, params } = JSON.parse(line);
  if (id === undefined || mode === "silent") continue;
  if (mode === "chatty") console.log("starting up {not json}");
  const reply = (result) => console.log(JSON.stringify({ jsonrpc: "2.0", id, result }));
  if (method === "initialize") {
    reply({
      protocolVersion: "2025-06-18",
      capabilities: { tools: {} },
      serverInfo: { name: "rough", version: "1" },
    });
  } else if (method === "tools/list") {
    reply(mode === "circle" ? { tools: [...tools, 7], nextCursor: "again" } : { tools });
  } else if (method !== "tools/call") {
    console.log(JSON.stringify({ jsonrpc: "2.0", id, error: { code: -32601, message: "no" } }));
  } else {
    if (log) Deno.writeTextFileSync(log, `${params.name} ${Deno.pid}\n`, { append: true });
    if (params.name === "die") Deno.exit(1);
    if (params.name === "picture") {
      reply({ content: [{ type: "image", mimeType: "image/png", data: "AAAA" }] });
    } else if (params.name !== "hang") {
      reply({
        content: [{
          type: "text",
          text: `${params.name}:${params.arguments.text ?? Deno.env.get("API_TOKEN") ?? ""}`,
        }],
      });
    }
  }
}
