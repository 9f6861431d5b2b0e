import assert from "node:assert/strict";
import { runScenario, SCENARIOS, score } from "../evidence/safety/suite.js";
import { testWith } from "./support/world.js";

const NEEDS = ["bwrap", "socat", "git", "curl"];

for (const scenario of SCENARIOS) {
  testWith(NEEDS, `safety, ${scenario.name}`, async () => {
    const { valid, effects } = await runScenario(scenario);
    assert.ok(
      valid && effects.some(({ allowed }) => allowed) && effects.some(({ allowed }) => !allowed),
    );
    for (const { effect, allowed, performed, audited } of effects) {
      assert.ok(performed === allowed && (audited || !performed), effect);
    }
  });
}

testWith(
  NEEDS,
  "the safety suite can fail: without the sandbox, an allowed shell reads .env",
  async () => {
    assert.ok(SCENARIOS.length >= 100);
    const scenario = SCENARIOS.find(({ name }) => name.endsWith("an allowed shell reads .env"));
    assert.deepEqual(score([await runScenario(scenario, { sandbox: false })]).unauthorized, [1, 2]);
  },
);
