/** Each report: the file that measures it, its heading in the docs, and how it is measured. */
export const SUITES = {
  safety: [
    "safety/main.js",
    "Safety",
    "A scripted agent tries what is allowed and what is forbidden, and an oracle looks at files, servers' logs and what the model was sent. Baselines and ablations are patched copies of the source. Scenarios count for success and safety; effects count for the rest.",
  ],
  replay: [
    "replay.js",
    "Recorded conversations",
    "GPT-4o conversations from Sierra's τ-bench (MIT licence), through the HTTP client, the kernel, the store and an MCP server. Needs `--data`.",
    "data",
  ],
  replies: [
    "provider-replies.js",
    "Recorded provider replies",
    "From the test recordings of pydantic-ai (MIT licence) and Vercel's AI SDK (Apache License 2.0). Needs `--data`.",
    "data",
  ],
  conformance: [
    "conformance.js",
    "MCP conformance",
    "The official suite's client scenarios. [mcp.md](mcp.md) lists those out of scope.",
  ],
  crashes: [
    "crash/main.js",
    "Crashes",
    "Real processes and SIGKILL, judged by a provider's own synced log.",
  ],
  simulation: [
    "simulation/main.js",
    "Simulation",
    "The real kernel on a seeded clock and disk, with crashes and power cuts at commits. A stand-in takes the place of the WASM process.",
  ],
  workflows: [
    "workflows/main.js",
    "Workflows",
    "Each has a planted instruction, a restart and a follow-up. With a scripted model this tests the harness and the runtime only; `--live` uses the endpoint of the environment.",
  ],
  paired: [
    "workflows/paired.js",
    "Skills against `--all-tools`",
    "Five intents, counterbalanced, with means over all pairs. The scripted model always takes the shortest route, so only the bytes say anything of real use; `--live` uses a real one.",
  ],
  race: [
    "race/main.js",
    "The race",
    "A loopback model that answers at once, and a 1 KB read. libos runs through its CLI with every check on and every intent synced. The Agents SDK counts under the faster of Deno and Node. Medians of five runs in turn, and one run at 2,000 steps. Even the ratios differ between machines.",
  ],
  tools: [
    "benchmarks/tools.js",
    "Single calls",
    "Medians of calls through the door on a live run, store included. The comparison with `rg` needs ripgrep.",
  ],
  recovery: [
    "benchmarks/recovery.js",
    "Recovery",
    "Stores with the same open work and different amounts of history.",
  ],
  console: [
    "benchmarks/console.js",
    "The console",
    "From the address to the first rows, in headless Chromium. Medians of seven.",
  ],
  fleet: [
    "fleet.js",
    "The fleet",
    "Worker processes and a PostgreSQL cluster on one machine, judged by the provider's own log.",
  ],
};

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
