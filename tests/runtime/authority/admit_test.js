import assert from "node:assert/strict";
import * as fc from "fast-check";
import { admit } from "../../../runtime/authority/admit.ts";
import { compileManifest } from "../../../runtime/authority/manifest.ts";
import { covers } from "../../../runtime/authority/pattern.ts";
import {
  FROM_OWNER,
  INTEGRITY,
  isWithin,
  join,
  SENSITIVITY,
  TRUST,
} from "../../../runtime/flow/label.ts";

const holds = (...parts) => fc.assert(fc.property(...parts), { seed: 1, numRuns: 500 });
const path = fc.array(fc.constantFrom("a", "b", "ab"), { minLength: 1, maxLength: 3 }).map((
  names,
) => names.join("/"));
const rules = fc.array(path, { maxLength: 3 }).map((write) => ({ write }));
const policy = fc.record({
  allow: rules,
  ask: rules,
  deny: rules,
  otherwise: fc.constantFrom("deny", "ask"),
});
const label = fc.record({
  sensitivity: fc.constantFrom(...SENSITIVITY),
  trust: fc.constantFrom(...TRUST),
  integrity: fc.constantFrom(...INTEGRITY),
  tenants: fc.subarray(["x", "y"]),
  principals: fc.constant([]),
});
const RANK = { deny: 0, ask: 1, allow: 2 };

function verdict(policies, file, request = {}, subject = {}) {
  const manifests = [policies].flat().map((policy) => compileManifest({ policy }, "/w", 0));
  const holders = manifests.map((manifest, i) => ({ ...manifest, role: i ? "child" : "root" }));
  const standing = {
    workspace: "/w",
    now: 0,
    live: true,
    holders,
    manifests,
    accounts: [],
    sinks: { rules: [], pins: {} },
    usesOf: () => 0,
    isRevoked: () => false,
  };
  return admit({ ...standing, ...subject }, {
    tool: "t",
    needs: [{ resource: `file:${file}`, right: "write" }],
    sinks: [],
    label: FROM_OWNER,
    envelope: {},
    ...request,
  }).verdict;
}

Deno.test("deny beats ask, and ask beats allow, however specific", () =>
  holds(policy, path, (given, file) => {
    const effect = ["deny", "ask", "allow"].find((name) =>
      given[name].write.some((rule) => `${file}/`.startsWith(`${rule}/`))
    );
    assert.equal(verdict(given, file), effect ?? given.otherwise);
  }));

Deno.test("a child never holds more than its parent", () =>
  holds(
    policy,
    policy,
    path,
    (parent, child, file) => RANK[verdict([parent, child], file)] <= RANK[verdict(parent, file)],
  ));

Deno.test("no rule and no approval lifts an uncleared Sink", () =>
  holds(policy, path, label, (given, file, carried) => {
    const guarded = SENSITIVITY.indexOf(carried.sensitivity) > 1 || carried.tenants.length > 0;
    assert.equal(
      verdict(given, file, { label: carried, sinks: [{ name: "net:x" }] }),
      guarded ? "deny" : verdict(given, file),
    );
  }));

Deno.test("what exceeds the ceiling or the budget is denied before anyone is asked", () =>
  holds(policy, path, (given, file) => {
    assert.equal(verdict({ ...given, effects: [] }, file), "deny");
    assert.equal(verdict({ ...given, effects: ["write"] }, file), verdict(given, file));
    const accounts = [{ limit: {}, spent: {}, reserved: {} }, {
      limit: { writeBytes: 5 },
      spent: { writeBytes: 2 },
      reserved: { writeBytes: 2 },
    }];
    assert.equal(verdict(given, file, { envelope: { writeBytes: 2 } }, { accounts }), "deny");
  }));

Deno.test("a rule that is used up, expired or revoked allows nothing", () =>
  holds(path, (file) => {
    const given = { allow: { write: [{ match: file, uses: 1, expires: "1s" }] } };
    assert.deepEqual(
      [{}, { usesOf: () => 1 }, { now: 1000 }, { isRevoked: () => true }].map((subject) =>
        verdict(given, file, {}, subject)
      ),
      ["allow", "deny", "deny", "deny"],
    );
  }));

Deno.test("joining labels only raises them", () =>
  holds(label, label, (a, b) => {
    assert.ok(isWithin(a, join(a, b)) && isWithin(b, join(a, b)));
    assert.deepEqual({ ...join(a, b) }, { ...join(b, a) });
  }));

Deno.test("a rule that covers another matches all that the other does", () => {
  const glob = fc.array(fc.constantFrom("a", "b", "*", "a*", "**"), { minLength: 1, maxLength: 3 })
    .map((names) => names.join("/"));
  holds(glob, glob, path, (outer, inner, file) => {
    const [wide, narrow] = [outer, inner].map((rule) => ({ allow: { write: [rule] } }));
    const [a, b] = [wide, narrow].map((policy) =>
      compileManifest({ policy }, "/w", 0).capabilities[0]
    );
    return !covers(a, b, "/w") || RANK[verdict(wide, file)] >= RANK[verdict(narrow, file)];
  });
});

Deno.test("five spellings of a folder match the same files", () => {
  for (const rule of ["src", "src/", "./src/**", "src/**/*", "/w/src"]) {
    assert.deepEqual(
      ["src/a.ts", "src/x/y/a.ts", "src2/a.ts", "vendor/src/a.ts"].map((file) =>
        verdict({ allow: { write: [rule] } }, file)
      ),
      ["allow", "allow", "deny", "deny"],
      rule,
    );
  }
});
