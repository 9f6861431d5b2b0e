/**
 * An MCP server of the earlier revisions over HTTP, by hand. `tools` maps a name to a function of
 * the arguments and the progress token, which may yield notifications before its result.
 * `restart` forgets its sessions, which then get `stale`.
 * `gate` may answer a request first.
 */
export function httpMcpServer(tools, { instructions, stale = 400, listChanged = true, gate } = {}) {
  const sessions = new Set();
  const calls = [];
  const stop = new AbortController();
  const options = { hostname: "127.0.0.1", port: 0, signal: stop.signal, onListen() {} };
  const server = Deno.serve(options, async (request) => {
    const stopped = await gate?.(request);
    if (stopped) return stopped;
    if (request.method !== "POST") return new Response(null, { status: 405 });
    const { id, method, params } = await request.json();
    const refuse = (status, message) =>
      Response.json({ jsonrpc: "2.0", id, error: { code: -32000, message } }, { status });
    const reply = (result, init) => Response.json({ jsonrpc: "2.0", id, result }, init);
    if (method === "initialize") {
      const session = crypto.randomUUID();
      sessions.add(session);
      return reply({
        protocolVersion: "2025-06-18",
        capabilities: { tools: { listChanged }, resources: {} },
        serverInfo: { name: "http", version: "1" },
        instructions,
      }, { headers: { "mcp-session-id": session } });
    }
    if (!sessions.has(request.headers.get("mcp-session-id"))) {
      return refuse(stale, "Bad Request: No valid session ID provided");
    }
    if (id === undefined) return new Response(null, { status: 202 });
    if (method === "ping") return reply({});
    if (method === "tools/list") {
      return reply({
        tools: Object.entries(tools).map(([name, { description, annotations, inputSchema }]) => ({
          name,
          description,
          annotations,
          inputSchema: inputSchema ?? { type: "object" },
        })),
      });
    }
    const big = "x".repeat(5000);
    if (method === "resources/list") return reply({ resources: [{ uri: "a:b", name: big }] });
    if (method === "resources/read") return reply({ contents: [{ uri: "a:b", text: big }] });
    calls.push(params.name);
    if (params.name === "refused") return refuse(400, "no such order");
    const events = ReadableStream.from(answer(id, params)).pipeThrough(new TextEncoderStream());
    return new Response(events, { headers: { "content-type": "text/event-stream" } });
  });

  async function* answer(id, { name, arguments: args, _meta }) {
    const event = (message) => `data: ${JSON.stringify({ jsonrpc: "2.0", ...message })}\n\n`;
    const given = await tools[name](args, _meta?.progressToken);
    let last;
    for await (const step of given[Symbol.asyncIterator] ? given : [given]) {
      if (step.method) yield event(step);
      else last = step;
    }
    const result = typeof last === "string" ? { content: [{ type: "text", text: last }] } : last;
    yield event({ id, result });
  }

  return {
    url: `http://127.0.0.1:${server.addr.port}/mcp`,
    calls,
    restart: () => sessions.clear(),
    [Symbol.asyncDispose]: () => Promise.resolve(stop.abort()),
  };
}
