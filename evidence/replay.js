// deno run -A evidence/replay.js DATA_FOLDER
// Replays recorded conversations through the real HTTP client, kernel and store, and an MCP server on loopback.
import assert from "node:assert/strict";
import { createMcpHandler, Server } from "@modelcontextprotocol/server";
import { suggestPolicy } from "../host/suggest.ts";
import { results, world } from "../tests/support/world.js";
import { printReport } from "./support/timing.js";

const READING = ["get_*", "search_*", "list_*", "calculate", "think"];
const isReading = (name) => /^(get_|search_|list_|calculate$|think$)/.test(name);

export const readLines = (path) =>
  Deno.readTextFileSync(path).trim().split("\n").map((line) => JSON.parse(line));

async function replay({ messages }, { system, tools }, policy, isAllowed) {
  const replies = messages.filter(({ role }) => role === "assistant");
  const answers = messages.filter(({ role }) => role === "tool").map(({ content }) => content);
  const recorded = replies.flatMap(({ tool_calls }) => tool_calls ?? [])
    .map(({ function: called }, i) => ({
      name: called.name,
      args: JSON.parse(called.arguments),
      text: answers[i],
    }));
  const expected = recorded.filter(({ name }) => isAllowed(name));
  const seen = [];
  const handler = createMcpHandler(() => {
    const server = new Server({ name: "airline", version: "1" }, { capabilities: { tools: {} } });
    server.setRequestHandler("tools/list", () => ({ tools }));
    server.setRequestHandler("tools/call", ({ params }) => {
      const { text } = expected[seen.push({ name: params.name, args: params.arguments }) - 1];
      return { content: [{ type: "text", text }], isError: text.startsWith("Error") };
    });
    return server;
  });
  const stop = new AbortController();
  const { addr } = Deno.serve({
    hostname: "127.0.0.1",
    port: 0,
    signal: stop.signal,
    onListen() {},
  }, (request) => handler.fetch(request));
  await using w = world({}, {
    config: { mcpServers: { air: { url: `http://127.0.0.1:${addr.port}/mcp` } } },
  });
  const model = w.model((request) => {
    const { content = "Goodbye.", tool_calls } = replies[
      request.messages.filter(({ role }) => role === "assistant").length
    ] ?? {};
    const calls = tool_calls?.map((made) => ({
      ...made,
      function: { ...made.function, name: `air__${made.function.name}` },
    }));
    return Response.json({
      choices: [{ message: { role: "assistant", content, tool_calls: calls } }],
    });
  });
  try {
    const [goal, ...followUps] = messages.filter(({ role }) => role === "user").map(({ content }) =>
      content
    );
    let summary = await w.run(goal, { policy, system, stream: false, prompt: false });
    for (const message of followUps) summary = await w.resume(summary.run, { message });
    assert.equal(summary.status, "succeeded");
    assert.deepEqual(seen, expected.map(({ name, args }) => ({ name, args })));
    assert.equal(summary.denied, recorded.length - expected.length);
    recorded.forEach(({ name, text }, i) =>
      assert.ok(
        results(model)[i].includes(isAllowed(name) ? text : "denied"),
        `the result of call ${i}`,
      )
    );
    await using host = await w.open();
    return {
      calls: seen.length,
      denied: summary.denied,
      used: new Set(seen.map(({ name }) => name)),
      ...await suggestPolicy(host.store, summary.run),
    };
  } finally {
    stop.abort();
  }
}

export async function measure({ data }) {
  const setup = JSON.parse(Deno.readTextFileSync(`${data}/airline-setup.json`));
  const conversations = readLines(`${data}/airline-conversations.jsonl`);
  const total = { whole: 0, narrow: 0, suggested: 0, calls: 0, denied: 0, failures: [] };
  for (const conversation of conversations) {
    try {
      const { calls, used, policy } = await replay(
        conversation,
        setup,
        { allow: { mcp: ["air"] } },
        () => true,
      );
      Object.assign(total, { whole: total.whole + 1, calls: total.calls + calls });
      const { denied } = await replay(conversation, setup, {
        allow: { mcp: READING.map((name) => `air/${name}`) },
      }, isReading);
      Object.assign(total, { narrow: total.narrow + 1, denied: total.denied + denied });
      await replay(conversation, setup, policy, () => true);
      await using w = world({}, { config: { mcpServers: { air: { command: "false" } } } });
      for (const { name } of setup.tools.filter(({ name }) => !used.has(name))) {
        assert.equal((await w.call(`air__${name}`, {}, { policy })).error.code, "denied");
      }
      total.suggested++;
    } catch (error) {
      total.failures.push(`${conversation.id}: ${error.message.slice(0, 300)}`);
    }
  }
  const row = (
    what,
    count,
    more = "",
  ) => [what, `${count} of ${conversations.length}${more}`, "all", count === conversations.length];
  return {
    rows: [
      row(
        "Recorded conversations that replay with exactly their calls",
        total.whole,
        `, with ${total.calls} calls`,
      ),
      row(
        "The same under a read-only policy: no other call arrives, and no read is denied",
        total.narrow,
        `, with ${total.denied} denials`,
      ),
      row(
        "Suggested policies that replay with no denial, and deny every unused Tool",
        total.suggested,
      ),
    ],
    details: total,
  };
}

if (import.meta.main) {
  const report = await measure({ data: Deno.args[0] });
  for (const failure of report.details.failures) console.log(failure);
  Deno.exit(printReport(report) ? 0 : 1);
}
