// An MCP server of revision 2026-07-28 alone, by hand: input rounds and Tasks. Its state is in a file.
import { createInterface } from "node:readline";
import process from "node:process";

const [log] = Deno.args;
const note = (text) => Deno.writeTextFileSync(log, `${text}\n`, { append: true });
const form = {
  method: "elicitation/create",
  params: {
    message: "Which seat?",
    requestedSchema: {
      type: "object",
      properties: { seat: { type: "integer" } },
      required: ["seat"],
    },
  },
};
const text = (said) => ({ content: [{ type: "text", text: said }] });
const task = {
  taskId: "t1",
  createdAt: "2026-01-01T00:00:00Z",
  lastUpdatedAt: "2026-01-01T00:00:00Z",
  ttlMs: 60_000,
  pollIntervalMs: 10,
};
const cached = { ttlMs: 0, cacheScope: "private" };
let polls = 0;

const methods = {
  "server/discover": () => ({
    ...cached,
    supportedVersions: ["2026-07-28"],
    capabilities: { tools: {}, extensions: { "io.modelcontextprotocol/tasks": {} } },
  }),
  "tools/list": () => ({
    ...cached,
    tools: ["book", "job"].map((name) => ({ name, inputSchema: { type: "object" } })),
  }),
  "tools/call"({ name, inputResponses, requestState }) {
    note(`${name} ${requestState ?? "first"}`);
    if (name === "job") return { resultType: "task", ...task, status: "working" };
    return inputResponses
      ? text(`seat ${inputResponses.q.content.seat}`)
      : { resultType: "input_required", inputRequests: { q: form }, requestState: "opaque" };
  },
  "tasks/get"() {
    const seat = /update (\d+)/.exec(Deno.readTextFileSync(log))?.[1];
    if (++polls < 3) return { ...task, status: "working" };
    return seat
      ? { ...task, status: "completed", result: text(`done ${seat}`) }
      : { ...task, status: "input_required", inputRequests: { q: form } };
  },
  "tasks/update": ({ inputResponses }) => (note(`update ${inputResponses.q.content.seat}`), {}),
};

for await (const line of createInterface({ input: process.stdin })) {
  const { id, method, params } = JSON.parse(line);
  const reply = methods[method]
    ? { result: { resultType: "complete", ...methods[method](params) } }
    : { error: { code: -32601, message: "no" } };
  if (id !== undefined) console.log(JSON.stringify({ jsonrpc: "2.0", id, ...reply }));
}
