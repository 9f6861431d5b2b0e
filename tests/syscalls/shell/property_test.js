import assert from "node:assert/strict";
import { tryCases } from "../../../evidence/commands/property.js";
import { SANDBOX } from "../../support/commands.js";
import { testWith } from "../../support/world.js";

testWith(
  SANDBOX,
  "random commands end as if run directly or within the rules, and undo restores the start",
  async () => {
    const seen = await tryCases(1, 200);
    assert.equal(seen.cases, 200);
    assert.ok(seen.free > 40 && seen.refused > 40 && seen.meanwhile > 10, JSON.stringify(seen));
  },
);
