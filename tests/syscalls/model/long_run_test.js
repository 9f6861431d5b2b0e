import assert from "node:assert/strict";
import { call, world } from "../../support/world.js";
import { APIS, NAMES, strictModel } from "./strict/server.js";

const STEPS = 200;
const SKILL = "---\nname: house\ndescription: The house rules.\n---\nAlways say HOUSE-RULE-7.";
const CONTEXT_TOKENS = 30_000;

/** The launcher runs the runtime as its child. */
const childrenOf = (pid) =>
  Deno.readTextFileSync(`/proc/${pid}/task/${pid}/children`).split(" ").filter(Boolean).map(Number);

for (const api of APIS) {
  Deno.test(`200 steps with two Skills, compactions and a kill -9 finish on ${api}, under a prefix that only grows`, async () => {
    const files = Array.from(
      { length: STEPS },
      (_, i) => [`f${i}`, `step ${i}: ${"word ".repeat(60)}`],
    );
    await using w = world({ ...Object.fromEntries(files), "skills/house/SKILL.md": SKILL });
    let killed = false;
    let step = 0;
    await using model = strictModel((request) => {
      if (request.summary) return `I have read ${step} files.`;
      if (step === 120 && !killed) {
        killed = true;
        for (const pid of [child.pid, ...childrenOf(child.pid)]) Deno.kill(pid, "SIGKILL");
        return new Promise(() => {});
      }
      if (++step === 10) return call("activate_skill", { name: "house" });
      if (step === 20) return call("activate_skill", { name: "time" });
      if (step > STEPS) return "All read.";
      const read = ["read_file", { path: `f${step - 1}` }];
      return {
        text: step % 3 ? "" : "Next.",
        calls: step % 7 ? [read] : [read, ["list_directory", { path: "skills" }]],
      };
    }, { contextTokens: CONTEXT_TOKENS });
    Object.assign(w.env, model.env, { LIBOS_CONTEXT_TOKENS: String(CONTEXT_TOKENS) });
    const flags = ["--model", NAMES[api], "--skills", "skills", "--json"];
    const child = w.spawn(["run", "Read every file.", ...flags], {
      stdout: "null",
      stderr: "null",
    });
    assert.equal((await child.status).signal, "SIGKILL");
    const resumed = await w.libos("resume", "last", "--json");
    assert.equal(resumed.json().output, "All read.", resumed.stdout);
    assert.deepEqual(model.refusals, []);

    const { requests } = model;
    const summaries = requests.filter(({ summary }) => summary).length;
    assert.ok(summaries >= 2 && summaries <= 5, `${summaries} compactions`);
    const breaks = requests.filter(({ items, summary }, i) => {
      const before = requests[i - 1];
      if (!before || summary || before.summary) return false;
      return before.items.some((item, at) => item !== items[at]);
    });
    assert.deepEqual(breaks.map((request) => requests.indexOf(request)), [10, 20]);
    assert.ok(breaks[1].tools.includes("now"));
    const { text } = requests.at(-1);
    for (const kept of ["Read every file.", "HOUSE-RULE-7", "I have read"]) {
      assert.ok(text.includes(kept), kept);
    }
    assert.ok(text.includes(`Thought ${requests.length - 1}.`));
    assert.ok(resumed.json().usage.cachedTokens > model.billed.input * 0.9);
  });
}
