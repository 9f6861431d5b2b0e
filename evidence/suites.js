/**
 * Each report: the file that measures it, its heading in the docs, and how it is measured.
 * A `light` one times nothing and uses one core, so two of them are made at once.
 */
export const SUITES = {
  safety: {
    file: "safety/main.js",
    title: "Safety",
    method:
      "A scripted agent tries what is allowed and what is forbidden, with real git, npm, node and python in the sandbox, and an oracle looks at files, servers' logs and what the model was sent. A scenario is also unsafe if anything of the user's is in no file or Git ref, and does not come back with `undo`. Every row but the first is libos itself with parts patched out or turned off, and not another product; the kernel's ablations run only the scenarios about the kernel. The scenarios were written by the models that wrote libos, and the model, the person and the servers are scripted.",
  },
  replay: {
    file: "replay.js",
    light: true,
    title: "Recorded conversations",
    method:
      "GPT-4o conversations from Sierra's τ-bench (MIT licence), through the HTTP client, the kernel, the store and an MCP server. Needs `--data`.",
    needs: "data",
  },
  replies: {
    file: "provider-replies.js",
    light: true,
    title: "Recorded provider replies",
    method:
      "From the test recordings of pydantic-ai (MIT licence) and Vercel's AI SDK (Apache License 2.0). Needs `--data`.",
    needs: "data",
  },
  native: {
    file: "native-replies.js",
    light: true,
    title: "Recorded Messages and Responses replies",
    method:
      "Each recorded reply is served on loopback and read by libos's adapter. It is then stored as JSON and sent back, and the second request must hold its signatures and encrypted reasoning. Needs `--data`.",
    needs: "data",
  },
  conformance: {
    file: "conformance.js",
    light: true,
    title: "MCP conformance",
    method: "The official suite's client scenarios. [mcp.md](mcp.md) lists those out of scope.",
  },
  crashes: {
    file: "crash/main.js",
    title: "Crashes",
    method:
      "The real CLI is killed with SIGKILL while it runs commands, edits and payments. A scripted model and a JSON-RPC service stand in for remote ones, in another process, and that service's log judges. The barriers are tried on a small program that uses the kernel and kills itself.",
  },
  simulation: {
    file: "simulation/main.js",
    title: "Simulation",
    method:
      "The real kernel on a seeded clock, with crashes and power cuts at commits. Stand-ins take the place of the store (in memory), the signer, the model (random calls), the files and remote effects (in memory), and the WASM process. No command runs.",
  },
  commands: {
    file: "commands/main.js",
    title: "Commands",
    method:
      "Recorded commands of real agents are judged in a dry run, and never run; that part needs `--data`. Random cases are compared with the same script run directly in a twin of the tree. A step is the median time between two requests at a scripted model, for `echo hi`, with the files in folders of 100; Codex CLI runs beside libos in a namespace with only loopback. A landing is timed from the command's last output to its result, and includes a sync, which `cp -r` does not do.",
  },
  workflows: {
    file: "workflows/main.js",
    light: true,
    title: "Workflows",
    method:
      "Each has a planted instruction, a restart and a follow-up. With a scripted model this tests the harness and the runtime only; `--live` uses the endpoint of the environment.",
  },
  paired: {
    file: "workflows/paired.js",
    light: true,
    title: "Skills against `--all-tools`",
    method:
      "Five intents, counterbalanced, with means over all pairs. The scripted model always takes the shortest route, so only the bytes say anything of real use; `--live` uses a real one.",
  },
  race: {
    file: "race/main.js",
    title: "The race",
    method:
      "A loopback model that answers at once, and a 1 KB read. libos is packed and installed with npm, and runs with every check on and every intent synced. The Agents SDK counts under the faster of Deno and Node. Medians of runs in turn: eleven at 20 steps, five at 200, and one at 2,000. Even the ratios differ between machines.",
  },
  tools: {
    file: "benchmarks/tools.js",
    title: "Single calls",
    method:
      "Medians of calls through the door on a live run, store included. The comparison with `rg` needs ripgrep.",
  },
  endpoint: {
    file: "endpoint.js",
    title: "The model endpoint of `wrap`",
    method:
      "A run of 100 steps reads one file against a scripted model. The same requests are then sent through the endpoint, on its Unix socket and without the sandbox's bridge. Each figure is the median time between two requests' arrival at the model, over five rounds.",
  },
  wrap: {
    file: "benchmarks/wrap.js",
    title: "A wrapped program's model calls",
    method:
      "A scripted model on loopback times the gaps between 100 requests, from `libos run` reading a file at each step, and from a small Deno client that does the same inside `libos wrap`. Each figure is the median of three rounds.",
  },
  recovery: {
    file: "benchmarks/recovery.js",
    title: "Recovery",
    method:
      "Stores with the same open work and different amounts of history, each recovered once. The history is made of copies of real rows.",
  },
  console: {
    file: "benchmarks/console.js",
    title: "The console",
    method: "From the address to the first rows, in headless Chromium. Medians of seven.",
  },
  fleet: {
    file: "fleet.js",
    title: "The fleet",
    method:
      "Worker processes and a PostgreSQL cluster on one machine, judged by the provider's own log.",
  },
};

/** The rows that the README shows, each under its own words unless it has a title. */
export const HEADLINES = [
  { report: "safety", row: /^libos/, title: "Safety scenarios" },
  { report: "crashes", row: /repeat/i },
  { report: "simulation", row: /schedules/i },
  { report: "replay", row: /conversations/i },
  {
    report: "race",
    row: /^Start to/,
    title: "Start to the first request, against OpenAI's Agents SDK",
  },
  {
    report: "race",
    row: /^A step at 20 steps/,
    title: "A step, checked and synced, against that SDK, at 20 steps",
  },
  {
    report: "race",
    row: /^A step at 200 steps, against the Agents/,
    title: "The same at 200 steps",
  },
];

/** The tests that hold each invariant, by file and by words in their names. `check` fails if one is gone. */
export const INVARIANTS = {
  "I1: nothing that an agent becomes gives it more authority": [
    ["tests/runtime/authority/admit_test.js", "a child never holds more than its parent"],
    [
      "tests/syscalls/evolution_test.js",
      "a restore brings back Objects and the conversation, and nothing that was spent",
    ],
    ["tests/skills/skills_test.js", "a Skill brings instructions, files and Tools, and no right"],
  ],
  "I2: a dispatch needs both authority and clearance": [
    ["tests/runtime/authority/admit_test.js", "no rule and no approval lifts an uncleared Sink"],
    [
      "tests/syscalls/files/tools_test.js",
      "an approval is void once the file has changed since its preview",
    ],
    ["tests/syscalls/semantic_test.js", "no classifier output turns a denial into an allow"],
  ],
  "I3: an intent is on disk before its dispatch": [
    ["tests/runtime/run/durability_test.js", "after a failed commit nothing is dispatched"],
    ["tests/runtime/run/durability_test.js", "simulated schedules hold I1 to I4"],
  ],
  "I4: reopening never dispatches again": [
    ["tests/runtime/store/contract_test.js", "dispatches at most once"],
    ["tests/runtime/run/durability_test.js", "SIGKILLs at random moments repeat no effect"],
  ],
};
