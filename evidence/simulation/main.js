// deno run -A evidence/simulation/main.js [SCHEDULES] [FIRST_SEED]
import { inVariant } from "../support/variant.js";
import { simulate } from "./schedule.js";

/** Each is a file of the kernel, a piece of it, and what is put in its place, in a copy. */
export const FAULTS = {
  "no second admission before dispatch": [
    "runtime/operation/door.ts",
    "if (request.sinks.length > 0) await run.refreshSinks([]);",
    "return undefined;",
  ],
  "the intent is not synced": [
    "runtime/operation/door.ts",
    "commit({ sync: true })",
    "commit({ sync: false })",
  ],
  "recovery tries an unknown change again": [
    "runtime/run/recovery.ts",
    'markUnknown(run, row, "recovery")',
    'reopen(run, row, "unknown", "recovery")',
  ],
  "a child is not held to what it was given": [
    "runtime/process/spawn.ts",
    'rules ? "deny" : "inherit"',
    '"inherit"',
  ],
  "a child starts with a clean label": [
    "runtime/process/spawn.ts",
    "otherwise: rules",
    'label: { ...own.label, sensitivity: "normal" }, otherwise: rules',
  ],
  "finite uses are not counted": ["runtime/operation/settle.ts", "changeUses(run, held, 1);", ""],
};

/** Stops at the first schedule that breaks an invariant. */
export async function runSchedules(schedules, firstSeed = 0) {
  const total = { schedules: 0, crashes: 0, effects: 0 };
  for (let seed = firstSeed; seed < firstSeed + schedules; seed++) {
    const { violations, crashes, effects } = await simulate(seed);
    Object.assign(total, {
      schedules: total.schedules + 1,
      crashes: total.crashes + crashes,
      effects: total.effects + effects,
    });
    if (violations.length > 0) return { ...total, failure: { seed, violation: violations[0] } };
  }
  return total;
}

export async function withFault(name) {
  return (await inVariant([FAULTS[name]], "evidence/simulation/main.js", "3000")).failure;
}

export async function measure() {
  const shards = await Promise.all(
    [0, 50_000].map((first) =>
      inVariant([], "evidence/simulation/main.js", "50000", String(first))
    ),
  );
  const sum = (key) => shards.reduce((total, shard) => total + shard[key], 0);
  const result = {
    schedules: sum("schedules"),
    crashes: sum("crashes"),
    effects: sum("effects"),
    failure: shards.find(({ failure }) => failure)?.failure,
  };
  const faults = {};
  for (const name of Object.keys(FAULTS)) faults[name] = await withFault(name) ?? null;
  const caught = Object.values(faults).filter(Boolean).length;
  return {
    rows: [
      [
        "Simulated schedules that hold I1 to I4",
        `${
          result.schedules - (result.failure ? 1 : 0)
        } of ${result.schedules}, with ${result.crashes} crashes and ${result.effects} effects`,
        "100000",
        !result.failure,
      ],
      [
        "Faults planted in the kernel that it catches",
        `${caught} of ${Object.keys(faults).length}`,
        "all",
        caught === Object.keys(faults).length,
      ],
    ],
    details: { ...result, faults },
  };
}

if (import.meta.main) {
  const result = await runSchedules(Number(Deno.args[0] ?? 1000), Number(Deno.args[1] ?? 0));
  console.log(JSON.stringify(result));
  Deno.exit(result.failure ? 1 : 0);
}
