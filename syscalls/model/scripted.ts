/** A stand-in for a model: a loopback server that speaks the chat protocol and follows a script. */

export interface ChatMessage {
  role: string;
  content?: string | null;
  tool_call_id?: string;
  tool_calls?: { id: string; function: { name: string; arguments: string } }[];
}

export interface ChatRequest {
  messages: ChatMessage[];
  tools?: { function: { name: string; description: string; parameters: unknown } }[];
  stream?: boolean;
}

/** An answer, or calls as `[tool, args]`, with or without text. Arguments given as a string go as they are. */
export type Turn = string | { text?: string; calls: [tool: string, args: unknown][] };

/** A list is indexed by the replies that a request already holds, so it survives a restart. */
export type Script =
  | readonly (Turn | ((request: ChatRequest) => Turn))[]
  | ((request: ChatRequest) => Turn | Response | Promise<Turn | Response>);

export interface ScriptedModel extends AsyncDisposable {
  /** The value for `OPENAI_BASE_URL`. */
  readonly url: string;
  readonly requests: ChatRequest[];
}

export function scriptedModel(script: Script): ScriptedModel {
  const requests: ChatRequest[] = [];
  const stop = new AbortController();
  const options = { hostname: "127.0.0.1", port: 0, signal: stop.signal, onListen() {} };
  const server = Deno.serve(options, async (http) => {
    const request: ChatRequest = await http.json();
    requests.push(request);
    const index = request.messages.filter(({ role }) => role === "assistant").length;
    const step = typeof script === "function" ? script : script[index] ?? "The script has ended.";
    const turn = typeof step === "function" ? await step(request) : step;
    return turn instanceof Response ? turn : respond(turn, index, request.stream === true);
  });
  return {
    url: `http://127.0.0.1:${server.addr.port}/v1`,
    requests,
    [Symbol.asyncDispose]: () => Promise.resolve(stop.abort()),
  };
}

function respond(turn: Turn, index: number, stream: boolean): Response {
  const { text = null, calls } = typeof turn === "string" ? { text: turn, calls: [] } : turn;
  const toolCalls = calls.map(([name, args], i) => ({
    index: i,
    id: `call_${index}_${i}`,
    type: "function",
    function: { name, arguments: typeof args === "string" ? args : JSON.stringify(args) },
  }));
  const message = {
    role: "assistant",
    content: text,
    ...calls.length && { tool_calls: toolCalls },
  };
  const choice = { index: 0, finish_reason: calls.length ? "tool_calls" : "stop" };
  const usage = { prompt_tokens: 100, completion_tokens: 50, total_tokens: 150 };
  const about = { id: `scripted-${index}`, model: "scripted", usage };
  if (!stream) return Response.json({ ...about, choices: [{ ...choice, message }] });
  const chunk = JSON.stringify({ ...about, choices: [{ ...choice, delta: message }] });
  const headers = { "content-type": "text/event-stream" };
  return new Response(`data: ${chunk}\n\ndata: [DONE]\n\n`, { headers });
}
