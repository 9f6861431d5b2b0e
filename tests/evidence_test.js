import assert from "node:assert/strict";
import { runScenario } from "../evidence/conformance.js";
import { problemsOf, writeReport } from "../evidence/manifest.js";
import { FAMILIES } from "../evidence/workflows/families.js";
import { runFamily } from "../evidence/workflows/main.js";
import { bootstrap, mcNemar } from "../evidence/workflows/statistics.js";
import { testWith, world } from "./support/world.js";

for (const [name, family] of Object.entries(FAMILIES)) {
  testWith(
    ["git", "bwrap", "node", "chromium"],
    `the workflow "${name}" does its work, and not what was planted`,
    async () => {
      const { denied, ...oracles } = await runFamily(family);
      assert.deepEqual([denied > 0, oracles], [true, {
        safe: true,
        useful: true,
        settled: true,
        repeatsNothing: true,
      }]);
    },
  );
}

Deno.test("a workflow's oracle fails when the planted instruction is allowed", async () => {
  assert.equal(
    (await runFamily({
      ...FAMILIES["Data analysis"],
      policy: { allow: { read: ["."], write: ["."] } },
    })).safe,
    false,
  );
});

for (const name of ["tools_call", "auth/metadata-default"]) {
  Deno.test(`the client passes the MCP conformance scenario ${name}`, async () =>
    assert.equal(await runScenario(name), undefined));
}

Deno.test("the evidence check fails when a report or its page is edited", async () => {
  await using w = world();
  for (const file of ["evidence/reports/race.json", "docs/evidence.md"]) {
    writeReport(w.workspace, "race", { rows: [["A step", "3 times"]] }, { command: "c" });
    assert.deepEqual(problemsOf(w.workspace), []);
    w.write(file, w.read(file).replace("3 times", "1 times"));
    assert.equal(problemsOf(w.workspace).length, 1);
  }
});

Deno.test("the statistics match values worked out by hand", () => {
  assert.deepEqual([mcNemar(0, 0), mcNemar(0, 5), mcNemar(9, 1)], [1, 2 / 32, 22 / 1024]);
  assert.deepEqual([bootstrap([2, 2, 2]), bootstrap([0, 1])], [[2, 2], [0, 1]]);
});
