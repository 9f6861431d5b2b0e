// A model call through the endpoint of `libos wrap`, against a step of `libos run`.
import { call, world } from "../../tests/support/world.js";
import { printReport } from "../support/timing.js";

const CALLS = 100;
const ROUNDS = 3;
const TARGET = 2;

/** Does what a step of `libos run` does: streams a reply, reads a file, and sends the whole again. */
const AGENT = `
const messages = [{ role: "user", content: "go" }];
for (let i = 0; i <= ${CALLS}; i++) {
  const response = await fetch(Deno.env.get("OPENAI_BASE_URL") + "/chat/completions", {
    method: "POST",
    body: JSON.stringify({ model: "scripted", stream: true, messages }),
  });
  const { delta } = JSON.parse(/^data: (.*)/.exec(await response.text())[1]).choices[0];
  if (!delta.tool_calls) break;
  const content = Deno.readTextFileSync(JSON.parse(delta.tool_calls[0].function.arguments).path);
  messages.push(delta, { role: "tool", tool_call_id: delta.tool_calls[0].id, content });
}`;

const middle = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** The median time from one request to the next, as the model's server sees it. */
async function cycleOf(...args) {
  const files = Array.from({ length: CALLS }, (_, i) => [`f${i}`, `line ${i}\n`.repeat(40)]);
  await using w = world({ "agent.js": AGENT, ...Object.fromEntries(files) });
  const times = [];
  w.model(() => {
    const step = times.push(performance.now()) - 1;
    return step < CALLS ? call("read_file", { path: `f${step}` }) : "Done.";
  });
  const { code, stderr } = await w.libos(...args);
  if (code !== 0 || times.length !== CALLS + 1) throw new Error(`${args[0]} failed: ${stderr}`);
  return middle(times.slice(1).map((time, i) => time - times[i]));
}

export async function measure() {
  const steps = [];
  const calls = [];
  for (let round = 0; round < ROUNDS; round++) {
    steps.push(await cycleOf("run", "go"));
    calls.push(await cycleOf("wrap", "--", Deno.execPath(), "run", "-A", "agent.js"));
  }
  const ratio = middle(calls) / middle(steps);
  return {
    rows: [
      ["A step of `libos run`", `${middle(steps).toFixed(1)} ms`],
      ["A model call through `libos wrap`", `${middle(calls).toFixed(1)} ms`],
      ["That call against that step", ratio.toFixed(2), `at most ${TARGET}`, ratio <= TARGET],
    ],
  };
}

if (import.meta.main) printReport(await measure());
