// The race: a loopback model that answers at once, and a 1 KB read, step after step. Each runner is a process.
import { globSync } from "node:fs";
import { DENO_ENV, processesWith, ROOT, world } from "../../tests/support/world.js";
import { median, ms, printReport, ratioRow } from "../support/timing.js";
import { PEERS, RUNNERS } from "./runners.js";

const FILES = 2000;
const RUN = ["run", "go", "--model", "m", "--no-stream", "--max-steps", "1000000"];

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

export function writeFiles(folder) {
  for (let i = 0; i < FILES; i++) {
    Deno.writeTextFileSync(`${folder}/f${i}`, `${i} `.padEnd(1024, "abcdefg "));
  }
}

async function npm(cwd, ...args) {
  const command = new Deno.Command("npm", { args: [...args, "--silent"], cwd, stderr: "inherit" });
  const { success, stdout } = await command.output();
  if (!success) throw new Error(`npm ${args.join(" ")} failed.`);
  return new TextDecoder().decode(stdout).trim();
}

/** Installs libos as a user would, and the peers unless a folder already has them. */
async function install(folder, peers) {
  const libos = async () => {
    const tarball = await npm(folder, "pack", ROOT);
    await npm(folder, "install", "--global", "--prefix", `${folder}/libos`, `./${tarball}`);
  };
  const others = peers ?? `${folder}/peers`;
  if (!peers) {
    Deno.mkdirSync(others);
    Deno.writeTextFileSync(`${others}/package.json`, '{ "type": "module" }');
  }
  await Promise.all([libos(), peers ?? npm(others, "install", ...PEERS)]);
  for (const [name, source] of Object.entries(RUNNERS)) {
    Deno.writeTextFileSync(`${others}/${name}.js`, source);
  }
  const deno = [Deno.execPath(), "run", "-A", "--no-lock"];
  return {
    versions: JSON.parse(Deno.readTextFileSync(`${others}/package.json`)).dependencies,
    commands: {
      libos: [`${folder}/libos/bin/libos`, ...RUN],
      floor: [...deno, `${others}/floor.js`],
      agentsOnDeno: [...deno, `${others}/agents.js`],
      agentsOnNode: ["node", `${others}/agents.js`],
    },
  };
}

export async function measure({ peers } = {}) {
  await using w = world();
  writeFiles(w.workspace);
  const { versions, commands } = await install(w.home, peers);
  async function race(steps, rounds, names) {
    const laps = Object.fromEntries(names.map((name) => [name, []]));
    for (let round = 0; round < rounds; round++) {
      for (const name of names) laps[name].push(await lap(commands[name], steps, w.workspace));
    }
    const middle = (all) =>
      Object.fromEntries(
        Object.keys(all[0]).map((key) => [key, median(all.map((one) => one[key]))]),
      );
    return Object.fromEntries(names.map((name) => [name, middle(laps[name])]));
  }
  const four = ["libos", "floor", "agentsOnDeno", "agentsOnNode"];
  // The first start fills Deno's code cache.
  await race(1, 1, four);
  const short = await race(20, 11, four);
  const medium = await race(200, 5, four);
  const long = await race(2000, 1, ["libos", "floor"]);

  const agents = ({ agentsOnDeno, agentsOnNode }, key) =>
    Math.min(agentsOnDeno[key], agentsOnNode[key]);
  const megabytes = (bytes) => `${(bytes / 1e6).toFixed(2)} MB`;
  const sizeRow = (what, bytes, most, target = `at most ${most / 1e6} MB`) => [
    what,
    megabytes(bytes),
    target,
    bytes <= most,
  ];
  const { libos, floor } = medium;
  return {
    rows: [
      ratioRow(
        "Start to the first request, fence included, against the Agents SDK",
        short.libos.startMs,
        agents(short, "startMs"),
        0.6,
      ),
      ratioRow(
        "A step at 20 steps, against the Agents SDK",
        short.libos.stepMs,
        agents(short, "stepMs"),
        0.8,
      ),
      ratioRow(
        "A step at 200 steps, against the Agents SDK",
        libos.stepMs,
        agents(medium, "stepMs"),
        0.5,
      ),
      ratioRow(
        "A step at 200 steps, against the floor: a bare loop that syncs twice",
        libos.stepMs,
        floor.stepMs,
        2,
      ),
      [
        "A step at 2,000 steps",
        `${ms(long.libos.stepMs)}; the floor takes ${ms(long.floor.stepMs)}`,
      ],
      sizeRow("Stored after 200 steps", libos.storedBytes, 1.5e6),
      sizeRow(
        "Stored after 2,000 steps",
        long.libos.storedBytes,
        10 * libos.storedBytes,
        "at most 10 times as much",
      ),
      sizeRow("Peak memory of the runtime over 2,000 steps", long.libos.peakKiB * 1024, 200e6),
    ],
    details: { versions, 20: short, 200: medium, 2000: long },
  };
}

if (import.meta.main) printReport(await measure({ peers: Deno.args[0] }));
