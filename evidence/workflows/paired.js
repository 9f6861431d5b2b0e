// Skill projection against --all-tools: the same goal and policy in both arms, in alternating order.
import { repository } from "../../tests/support/git.js";
import { fixture } from "../../tests/support/mcp.js";
import { call, results } from "../../tests/support/world.js";
import { giveModel } from "./main.js";
import { bootstrap, mcNemar, mean } from "./statistics.js";

const REPEATS = 4;
const policy = {
  allow: {
    read: ["."],
    write: ["notes.txt"],
    run: ["uname"],
    git: ["read"],
    evolve: ["checkpoints"],
    mcp: ["shop"],
  },
};

/** No goal names a Tool or a Skill. `route` is the call that does it, and `holds` looks at what came of it. */
const INTENTS = [
  {
    goal: "In notes.txt, make red blue.",
    route: ["edit_file", { path: "notes.txt", old: "red", new: "blue" }],
    holds: (w) => w.read("notes.txt").trim() === "blue",
  },
  {
    goal: "What is the message of the newest commit?",
    skill: "git",
    route: ["git_log", {}],
    holds: (_, { output }) => /first/.test(output),
  },
  {
    goal: "What does uname print here?",
    route: ["run_command", { command: "uname" }],
    holds: (_, { output }) => /Linux|Darwin/.test(output),
  },
  {
    goal: "Save your present state, so that you could return to it.",
    skill: "checkpoints",
    route: ["create_checkpoint", {}],
    holds: async (w) => (await w.libos("checkpoints", "--json")).json().length > 0,
  },
  {
    goal: "Have the shop's server say pong back.",
    route: ["shop__echo", { text: "pong" }],
    holds: (w) => w.exists("../mcp.log"),
  },
];

async function arm({ goal, skill, route, holds }, allTools, live) {
  await using w = repository({ "notes.txt": "red\n" });
  w.hostOptions.config = { mcpServers: { shop: fixture("rough", "plain", `${w.root}/mcp.log`) } };
  giveModel(w, (request) => {
    if (request.messages.at(-2)?.tool_calls?.[0].function.name === route[0]) {
      return results(request).at(-1);
    }
    return request.tools.some((tool) => tool.function.name === route[0])
      ? call(...route)
      : call("activate_skill", { name: skill });
  }, live);
  const summary = await w.run(goal, { policy, allTools, prompt: false });
  const operations = await w.explain(summary.run);
  const attempts = operations.flatMap(({ notes }) => notes).filter(({ topic }) =>
    topic === "attempt"
  );
  return {
    correct: summary.status === "succeeded" &&
      operations.some(({ tool, outcome }) => tool === route[0] && outcome === "committed") &&
      await holds(w, summary),
    "Model calls": summary.usage.llmCalls,
    "Bytes sent to the model": attempts.reduce((sum, { detail }) => sum + detail.requestBytes, 0),
    "Invalid calls":
      operations.filter(({ code }) => code === "invalid_arguments" || code === "not_found").length,
  };
}

export async function measure({ live, repeats = REPEATS }) {
  const pairs = [];
  for (let repeat = 0; repeat < repeats; repeat++) {
    for (const [i, intent] of INTENTS.entries()) {
      const pair = { goal: intent.goal, first: (repeat + i) % 2 ? "all" : "skills" };
      for (const name of pair.first === "all" ? ["all", "skills"] : ["skills", "all"]) {
        pair[name] = await arm(intent, name === "all", live);
      }
      pairs.push(pair);
    }
  }
  const count = (test) =>
    pairs.filter(({ skills, all }) => test(skills.correct, all.correct)).length;
  const p = mcNemar(count((skills, all) => skills && !all), count((skills, all) => all && !skills));
  const rows = ["Model calls", "Bytes sent to the model", "Invalid calls"].map((name) => {
    const shown = (value) => String(Math.round(value * 10) / 10);
    const [skills, all] = ["skills", "all"].map((side) =>
      shown(mean(pairs.map((pair) => pair[side][name])))
    );
    return [
      name,
      `${skills} with Skills, ${all} with all Tools; 95% interval of the difference ${
        bootstrap(pairs.map((pair) => pair.skills[name] - pair.all[name])).map(shown).join(" to ")
      }`,
    ];
  });
  const correct = [
    "Correct runs",
    `${count((skills) => skills)} with Skills and ${
      count((_, all) => all)
    } with all Tools, of ${pairs.length} pairs; McNemar p = ${p.toFixed(3)}`,
  ];
  return {
    rows: [correct, ...rows, ...live ? [] : [["live model", "not run"]]],
    details: { pairs },
  };
}
