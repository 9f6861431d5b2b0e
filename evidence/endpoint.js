// deno run -A evidence/endpoint.js
// A model call through the endpoint of `wrap`, against a step of a run that sends the same requests.
import { join } from "node:path";
import { startRun } from "../host/start.ts";
import { HUMAN, ROOT } from "../runtime/mod.ts";
import { serveModels } from "../syscalls/model/passthrough/serve.ts";
import { call, world } from "../tests/support/world.js";
import { printReport } from "./support/timing.js";

const STEPS = 100;
const ROUNDS = 5;
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** The time from one request's arrival at the model to the next one's, so both sides include it. */
const gapIn = (times) => median(times.slice(1).map((time, i) => time - times[i]));

async function round() {
  await using w = world({ "notes.txt": "A line of notes.\n".repeat(60) });
  const times = [];
  const model = w.model(({ messages }) => {
    times.push(performance.now());
    return messages.length < STEPS * 2 ? call("read_file", { path: "notes.txt" }) : "Done.";
  });
  await w.run("Read the notes.");
  const step = gapIn(times.splice(0));
  const bodies = model.requests.splice(0).map((request) => JSON.stringify(request));

  await using host = await w.open();
  await using run = await startRun(host, { title: "", viewer: HUMAN }, { workspace: w.workspace });
  const path = join(w.root, "models.sock");
  const context = { run, config: {}, settings: {}, env: (name) => w.env[name] };
  const endpoint = await serveModels(context, ROOT, path);
  using client = Deno.createHttpClient({ proxy: { transport: "unix", path } });
  for (const body of bodies) {
    const response = await fetch("http://libos/v1/chat/completions", {
      method: "POST",
      body,
      client,
    });
    if (!response.ok) throw new Error(await response.text());
    await response.text();
  }
  await endpoint.close();
  return { step, passed: gapIn(times) };
}

export async function measure() {
  const rounds = [];
  for (let i = 0; i < ROUNDS; i++) rounds.push(await round());
  const passed = median(rounds.map((one) => one.passed));
  const step = median(rounds.map((one) => one.step));
  const ratio = passed / step;
  return {
    rows: [[
      "A model call through the endpoint of `wrap`, against a step of a run",
      `${ratio.toFixed(2)} (${passed.toFixed(1)} ms and ${step.toFixed(1)} ms)`,
      "at most 2",
      ratio <= 2,
    ]],
    details: { rounds },
  };
}

if (import.meta.main) Deno.exit(printReport(await measure()) ? 0 : 1);
