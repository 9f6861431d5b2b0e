// The race: a loopback model that answers at once, and a 1 KB read, step after step. Each runner is a process.
import { globSync } from "node:fs";
import { DENO_ENV, LAUNCHER, processesWith, world } from "../../tests/support/world.js";
import { median, ms, printReport, ratioRow } from "../support/timing.js";
import { PEERS, RUNNERS } from "./runners.js";

const FILES = 2000;

/** Times are taken at the model: from the start to its first request, and between its first and last. */
export async function lap(command, steps, cwd) {
  await using w = world();
  Deno.mkdirSync(w.state);
  const times = [];
  let peakKiB = 0;
  const stop = new AbortController();
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, signal: stop.signal, onListen() {} },
    async (request) => {
      await request.arrayBuffer();
      const step = times.push(performance.now());
      if (step > steps) {
        peakKiB = Math.max(
          0,
          ...processesWith(w.state).map((pid) =>
            Number(/VmHWM:\s*(\d+)/.exec(Deno.readTextFileSync(`/proc/${pid}/status`))[1])
          ),
        );
      }
      const calls = [{
        id: `call_${step}`,
        type: "function",
        function: { name: "read_file", arguments: `{"path":"f${step % FILES}"}` },
      }];
      const message = {
        role: "assistant",
        ...step > steps ? { content: "done" } : { content: null, tool_calls: calls },
      };
      const usage = { prompt_tokens: 1, completion_tokens: 1, total_tokens: 2 };
      return Response.json({
        id: `r${step}`,
        object: "chat.completion",
        model: "m",
        usage,
        choices: [{ index: 0, message, finish_reason: step > steps ? "stop" : "tool_calls" }],
      });
    },
  );
  // With this much context nothing is compacted, so libos sends whole histories like the others.
  const env = {
    ...DENO_ENV,
    ...w.env,
    OPENAI_BASE_URL: `http://127.0.0.1:${server.addr.port}/v1`,
    OPENAI_API_KEY: "k",
    LIBOS_CONTEXT_TOKENS: "100000000",
  };
  const began = performance.now();
  const { success, stderr } = await new Deno.Command(command[0], {
    args: [...command.slice(1), "--state", w.state],
    cwd,
    env,
    clearEnv: true,
  }).output();
  stop.abort();
  if (!success || times.length !== steps + 1) {
    throw new Error(
      `${command.at(-1)} did not finish: ${new TextDecoder().decode(stderr).slice(-600)}`,
    );
  }
  const storedBytes = globSync(`${w.state}/*`).map((path) => Deno.statSync(path)).reduce(
    (sum, { size, isFile }) => sum + (isFile ? size : 0),
    0,
  );
  return {
    startMs: times[0] - began,
    stepMs: (times.at(-1) - times[0]) / steps,
    storedBytes,
    peakKiB,
  };
}

export const LIBOS = [
  Deno.execPath(),
  ...LAUNCHER,
  "run",
  "go",
  "--model",
  "m",
  "--no-stream",
  "--max-steps",
  "1000000",
];

export function writeFiles(folder) {
  for (let i = 0; i < FILES; i++) {
    Deno.writeTextFileSync(`${folder}/f${i}`, `${i} `.padEnd(1024, "abcdefg "));
  }
}

export async function measure({ peers, sizes = [20, 200, 2000] } = {}) {
  await using w = world();
  writeFiles(w.workspace);
  const folder = peers ?? w.home;
  if (!peers) {
    Deno.writeTextFileSync(`${folder}/package.json`, '{ "type": "module" }');
    const { success } = await new Deno.Command("npm", {
      args: ["install", "--silent", ...PEERS],
      cwd: folder,
      stderr: "inherit",
    }).output();
    if (!success) {
      throw new Error(
        "The peers could not be installed. Install them in a folder, and name it with --peers.",
      );
    }
  }
  for (const [name, source] of Object.entries(RUNNERS)) {
    Deno.writeTextFileSync(`${folder}/${name}.js`, source);
  }
  const deno = [Deno.execPath(), "run", "-A", "--no-lock"];
  const commands = {
    libos: LIBOS,
    floor: [...deno, `${folder}/floor.js`],
    agentsOnDeno: [...deno, `${folder}/agents.js`],
    agentsOnNode: ["node", `${folder}/agents.js`],
    langgraph: ["node", `${folder}/langgraph.js`],
  };
  const details = {
    versions: JSON.parse(Deno.readTextFileSync(`${folder}/package.json`)).dependencies,
  };
  for (const steps of sizes) {
    // At 2,000 steps LangGraph would store about 9 GB, since it grows with the square of the steps.
    const names = Object.keys(commands).filter((name) =>
      steps < 2000 || !["langgraph", "agentsOnNode"].includes(name)
    );
    const laps = Object.fromEntries(names.map((name) => [name, []]));
    for (let round = 0; round < (steps < 2000 ? 5 : 1); round++) {
      for (const name of names) laps[name].push(await lap(commands[name], steps, w.workspace));
    }
    const middle = (all) =>
      Object.fromEntries(
        Object.keys(all[0]).map((key) => [key, median(all.map((one) => one[key]))]),
      );
    details[steps] = Object.fromEntries(names.map((name) => [name, middle(laps[name])]));
  }
  const { libos, floor, agentsOnDeno, agentsOnNode, langgraph } = details[200];
  const agents = (key) => Math.min(agentsOnDeno[key], agentsOnNode[key]);
  const megabytes = (bytes) => `${(bytes / 1e6).toFixed(2)} MB`;
  const long = details[2000]?.libos;
  const others = sizes.filter((steps) => steps !== 200).map((
    steps,
  ) => [
    `A step, at ${steps} steps`,
    Object.entries(details[steps]).map(([name, { stepMs }]) => `${name} ${ms(stepMs)}`).join(", "),
  ]);
  return {
    rows: [
      ratioRow("A step against the Agents SDK, at 200 steps", libos.stepMs, agents("stepMs"), 0.5),
      ratioRow(
        "A step against the floor, a bare loop that syncs twice",
        libos.stepMs,
        floor.stepMs,
        3,
      ),
      ratioRow("A step against the floor, as aimed for", libos.stepMs, floor.stepMs, 1.5),
      [
        "A step of LangGraph.js with its checkpointer, and what it stores",
        `${ms(langgraph.stepMs)}, ${megabytes(langgraph.storedBytes)}`,
      ],
      ratioRow(
        "Start to first model request against the Agents SDK, fence included",
        libos.startMs,
        agents("startMs"),
        0.8,
      ),
      [
        "Stored after 200 steps",
        megabytes(libos.storedBytes),
        "at most 1.5 MB",
        libos.storedBytes <= 1.5e6,
      ],
      ...long
        ? [
          [
            "Stored after 2,000 steps",
            megabytes(long.storedBytes),
            "at most 10 times as much",
            long.storedBytes <= 10 * libos.storedBytes,
          ],
          [
            "Peak memory of the runtime over 2,000 steps",
            megabytes(long.peakKiB * 1024),
            "under 250 MB",
            long.peakKiB * 1024 < 250e6,
          ],
        ]
        : [],
      ...others,
    ],
    details,
  };
}

if (import.meta.main) printReport(await measure({ peers: Deno.args[0] }));
