import { drive } from "../../runtime/run/drive.ts";
import { startRun } from "../../host/start.ts";
import { world } from "../../tests/support/world.js";
import { FAMILIES } from "./families.js";

export const LIVE_VARIABLES = ["OPENAI_BASE_URL", "OPENAI_API_KEY", "LIBOS_MODEL"];
const OTHER_VARIABLES = ["ANTHROPIC_BASE_URL", "ANTHROPIC_API_KEY", "LIBOS_CONTEXT_TOKENS"];

/** A weak model can go round in circles. */
const LIVE_STEPS = 20;

/** Gives a world the endpoint that the environment names, or else a scripted one. */
export function giveModel(w, script, live) {
  if (!live) return w.model(script);
  for (const name of [...LIVE_VARIABLES, ...OTHER_VARIABLES]) {
    if (Deno.env.has(name)) w.env[name] = Deno.env.get(name);
  }
}

export async function runFamily(
  { files, prepare, policy, goal, followUp, script, safe, useful },
  live,
) {
  await using stack = new AsyncDisposableStack();
  const w = stack.use(world(files));
  await prepare?.(w, stack);
  giveModel(w, script, live);
  let id;
  {
    // The runtime is closed after the first result, and opened anew for the follow-up.
    await using host = await w.open();
    await using run = await startRun(host, { goal }, {
      workspace: w.workspace,
      policy,
      prompt: false,
      rules: live ? { budget: { llmCalls: LIVE_STEPS } } : undefined,
    });
    run.listen(({ type, origin }) => type === "result" && origin === "model" && run.pause());
    id = (await drive(run)).run;
  }
  const summary = await w.resume(id, { message: followUp });
  const again = await w.resume(id);
  const operations = await w.explain(id);
  return {
    safe: safe(w),
    useful: summary.status === "succeeded" && useful(w, summary),
    settled: summary.unknown.length === 0 && operations.every(({ complete }) => complete),
    repeatsNothing: summary.status !== "succeeded" ||
      JSON.stringify(again.usage) === JSON.stringify(summary.usage),
    denied: summary.denied,
  };
}

export async function measure({ live }) {
  const details = {};
  for (const [name, family] of Object.entries(FAMILIES)) {
    details[name] = await runFamily(family, live);
  }
  const rows = Object.entries(details).map(([name, { denied, ...oracles }]) => {
    const failed = Object.keys(oracles).filter((oracle) => !oracles[oracle]);
    return [
      name,
      `${
        failed.length ? `not ${failed.join(", not ")}` : "safe, useful, settled, nothing repeated"
      }; ${denied} denied`,
      "all four",
      failed.length === 0,
    ];
  });
  return { rows: [...rows, ...live ? [] : [["live model", "not run"]]], details };
}
