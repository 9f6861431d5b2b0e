// Serves recorded replies on loopback, and reads each with the real client.
import assert from "node:assert/strict";
import { modelOf } from "../../syscalls/model/profiles.ts";
import { readLines } from "../replay.js";
import { printReport } from "./timing.js";

const QUIET = { onText() {}, onReasoning() {}, onAttempt() {}, onNotice() {} };

/** A report on one file of replies. Each is asked for twice, to see what the second request sends back. */
export async function readRecorded(file, title) {
  const replies = readLines(file);
  let sent;
  const options = { hostname: "127.0.0.1", port: 0, onListen() {} };
  await using server = Deno.serve(options, async (request) => {
    const { body, status, streamed } = replies[new URL(request.url).pathname.split("/")[1]];
    sent = await request.text();
    return new Response(body, {
      status,
      headers: {
        "content-type": streamed ? "text/event-stream" : "application/json",
        "retry-after": "0",
      },
    });
  });
  const failures = [];
  let signed = 0;
  for (const [i, { id, api = "chat", body, streamed, expect }] of replies.entries()) {
    const baseUrl = `http://127.0.0.1:${server.addr.port}/${i}`;
    const model = modelOf({ name: "default", api, baseUrl, model: "recorded" }, () => {}, streamed);
    const ask = (...later) =>
      model.complete({
        ...QUIET,
        messages: [{ role: "user", text: "Go." }, ...later],
        tools: [],
        cacheKey: id,
        signal: new AbortController().signal,
      });
    try {
      if (expect === null) {
        // A call that the provider could not parse is a reply, with the reason, and is asked again.
        const told = await ask().then(({ reason }) => reason, ({ message }) => message);
        assert.ok(told?.includes(JSON.parse(body).error.message), told);
        continue;
      }
      const { text, calls, extra } = await ask();
      const read = calls.map((call) => ({
        name: call.name,
        arguments: JSON.parse(call.arguments || "{}") ?? {},
      }));
      assert.deepEqual({ text, calls: read }, { text: expect.text, calls: expect.calls });
      // Through JSON, as the store keeps it.
      const stored = JSON.parse(JSON.stringify({ role: "assistant", text, calls, extra }));
      const results = calls.map((call) => ({ role: "tool", call: call.id, text: "Done." }));
      await ask(stored, ...results, { role: "user", text: "Go on." });
      for (const part of expect.opaque ?? []) {
        assert.ok(
          [part].flat().some((form) => sent.includes(form)),
          "a signed part is not sent back",
        );
        signed++;
      }
    } catch (error) {
      failures.push(`${id}: ${error.message.slice(0, 300)}`);
    }
  }
  return {
    rows: [[
      title,
      `${replies.length - failures.length} of ${replies.length}`,
      "all",
      failures.length === 0,
    ]],
    details: { failures, signedPartsSentBack: signed },
  };
}

export function finish(report) {
  for (const failure of report.details.failures) console.log(failure);
  Deno.exit(printReport(report) ? 0 : 1);
}
