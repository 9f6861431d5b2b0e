// deno run -A evidence/provider-replies.js DATA_FOLDER
// Serves each recorded reply on loopback, and reads it with the real client.
import assert from "node:assert/strict";
import { chatWith } from "../syscalls/model/chat.ts";
import { readLines } from "./replay.js";
import { printReport } from "./support/timing.js";

export async function measure({ data }) {
  const replies = readLines(`${data}/provider-replies.jsonl`);
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
    const { body, status, streamed } = replies[new URL(url).pathname.split("/")[1]];
    return new Response(body, {
      status,
      headers: { "content-type": streamed ? "text/event-stream" : "application/json" },
    });
  });
  const failures = [];
  for (const [i, { id, body, streamed, expect }] of replies.entries()) {
    const complete = chatWith(
      { baseUrl: `http://127.0.0.1:${server.addr.port}/${i}`, model: "recorded" },
      undefined,
      streamed,
    );
    const reading = complete({
      messages: [{ role: "user", text: "" }],
      tools: [],
      signal: new AbortController().signal,
      onText() {},
      onAttempt() {},
      onNotice() {},
    });
    try {
      if (expect === null) {
        await assert.rejects(
          reading,
          ({ message }) => message.includes(JSON.parse(body).error.message),
        );
      } else {
        const { text, calls } = await reading;
        assert.deepEqual({
          text,
          calls: calls.map(({ name, arguments: json }) => ({
            name,
            arguments: JSON.parse(json || "{}") ?? {},
          })),
        }, expect);
      }
    } catch (error) {
      failures.push(`${id}: ${error.message.slice(0, 300)}`);
    }
  }
  return {
    rows: [[
      "Recorded provider replies that are read as expected",
      `${replies.length - failures.length} of ${replies.length}`,
      "all",
      failures.length === 0,
    ]],
    details: { failures },
  };
}

if (import.meta.main) {
  const report = await measure({ data: Deno.args[0] });
  for (const failure of report.details.failures) console.log(failure);
  Deno.exit(printReport(report) ? 0 : 1);
}
