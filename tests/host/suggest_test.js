import assert from "node:assert/strict";
import * as fc from "fast-check";
import { z } from "zod";
import { draftRun } from "../../host/start.ts";
import { suggestPolicy } from "../../host/suggest.ts";
import { admit } from "../../runtime/authority/admit.ts";
import { FROM_OWNER, UNTRUSTED } from "../../runtime/flow/label.ts";
import { defineSyscall } from "../../runtime/operation/syscall.ts";
import { subjectOf } from "../../runtime/process/subject.ts";
import { call, world } from "../support/world.js";

const refund = defineSyscall({
  name: "refund",
  description: "",
  input: z.object({}),
  perform: () => "done",
});

async function suggested(w, { run }) {
  await using host = await w.open();
  return await suggestPolicy(host.store, run);
}

/** Runs to the end, and gives each question the next of the verdicts. */
async function attended(w, options, verdicts) {
  let summary = await w.run("go", options);
  for (let i = 0; summary.status === "waiting_human"; i++) {
    await w.answer(summary, { verdict: verdicts[i % verdicts.length] });
    summary = await w.resume(summary.run);
  }
  return summary;
}

Deno.test("a suggested policy keeps the restrictions, counts, budgets and labels of the run", async () => {
  await using w = world({ "src/a": "" }, { syscalls: [refund] });
  w.model([
    call("list_directory"),
    call("write_file", { path: "src/a", content: "" }),
    call("refund"),
    "ok",
  ]);
  const kept = {
    ask: { read: ["private"], write: ["src/*.sql"] },
    deny: { run: ["rm *"], tool: ["ask_human"] },
    labels: [{ path: "customers", sensitivity: "confidential" }],
    budget: { toolCalls: 9, time: "10m" },
    effects: ["read", "write", "tool", "skill"],
  };
  const allow = { read: ["."], tool: [{ match: "ref*", uses: 1 }], skill: ["pdf"] };
  const write = [{ match: "src", minIntegrity: "unknown" }, "docs"];
  const summary = await w.run("go", { policy: { ...kept, allow: { ...allow, write } } });
  assert.deepEqual((await suggested(w, summary)).policy, {
    version: 1,
    allow: {
      read: ["."],
      write: [{ match: "src/a", minIntegrity: "unknown" }],
      tool: [{ match: "refund", uses: 1 }],
      skill: ["pdf"],
    },
    ...kept,
  });
});

Deno.test("one approval becomes one use, and an approved listing does not open the folder", async () => {
  await using w = world({ "private/a": "" }, { syscalls: [refund] });
  w.model([call("refund"), call("list_directory", { path: "private" }), "ok"]);
  const summary = await attended(w, { policy: { otherwise: "ask" } }, ["approve"]);
  const { policy, caveats } = await suggested(w, summary);
  assert.deepEqual(policy.allow, { tool: [{ match: "refund", uses: 1 }] });
  assert.match(caveats[0], /"allow read private" is left out/);
});

const FILES = ["a.md", "src/a.ts", "src/b.md", "src/x/c.ts", "lib/d.ts", "~/e", "[f].md"];
const PATTERNS = [".", "src", "src/x", "*.md", "**/*.ts", "src/*.md", "src/a.ts", "lib", "./~"];
const PROBES = [
  ...[...FILES, "src/new.ts", "new.md", "f.md", "src", ".", "../home/e"].flatMap((path) =>
    ["read", "write", "delete"].map((right) => ({ resource: `file:${path}`, right }))
  ),
  ...["tool:refund", "tool:other", "model:default", "model:big", "skill:pdf", "evolve:tools"]
    .map((resource) => ({ resource, right: "use" })),
];

/** How many times in a row a need is admitted with nobody asked, up to five. */
function timesAllowed(run, need, label) {
  const used = {};
  const subject = { ...subjectOf(run, "p1"), usesOf: (id) => used[id] ?? 0 };
  for (let times = 0; times < 5; times++) {
    const decision = admit(subject, { tool: "t", needs: [need], sinks: [], label, envelope: {} });
    if (decision.verdict !== "allow") return times;
    for (const [id, count] of Object.entries(decision.uses)) used[id] = (used[id] ?? 0) + count;
  }
  return 5;
}

Deno.test("a suggested policy allows no call that the original would not, short of those approved", async () => {
  const some = (arbitrary, maxLength) => fc.array(arbitrary, { maxLength });
  const terms = { uses: fc.integer({ min: 1, max: 2 }), minIntegrity: fc.constant("unknown") };
  const allowed = (...patterns) =>
    fc.record({ match: fc.constantFrom(...patterns), ...terms }, { requiredKeys: ["match"] });
  const files = (list) => ({ read: list, write: list, delete: list });
  const restrictions = fc.record({
    ...files(some(fc.constantFrom(...PATTERNS.slice(1)), 1)),
    tool: some(fc.constant("refund"), 1),
  }, { requiredKeys: [] });
  const rules = fc.record({
    allow: fc.record({
      ...files(some(allowed(...PATTERNS), 3)),
      tool: some(allowed("refund", "*"), 1),
      model: some(fc.constant("default"), 1),
      skill: some(fc.constant("xlsx"), 1),
    }),
    ask: restrictions,
    deny: restrictions,
  });
  const path = fc.constantFrom(...FILES.map((file) => `./${file}`));
  const folder = fc.constantFrom(".", "src", "src/x");
  const calls = fc.array(
    fc.oneof(
      path.map((path) => ["read_file", { path }]),
      path.map((path) => ["write_file", { path, content: "x" }]),
      path.map((path) => ["delete_file", { path }]),
      folder.map((path) => ["list_directory", { path }]),
      folder.map((path) => ["search_files", { path, pattern: "x" }]),
      fc.constant(["refund", {}]),
    ),
    { minLength: 3, maxLength: 7 },
  );
  const mode = fc.constantFrom("flags", "ask", "deny");
  const verdicts = fc.array(fc.constantFrom("approve", "deny"), { minLength: 1, maxLength: 3 });

  let allowedByBoth = 0;
  const holds = async (rules, mode, calls, verdicts) => {
    const empty = Object.fromEntries(FILES.map((file) => [file, ""]));
    await using w = world(empty, { syscalls: [refund], onWarning() {} });
    w.model([{ calls }, "ok"]);
    const given = mode === "flags" ? { rules } : { policy: { ...rules, otherwise: mode } };
    const summary = await attended(w, given, verdicts);
    const approved = (await w.explain(summary.run))
      .filter(({ requests }) => requests.some(({ verdict }) => verdict === "approved"))
      .flatMap(({ needs }) => needs.map(([resource, right]) => `${right} ${resource}`));
    const { policy } = await suggested(w, summary);
    await using host = await w.open();
    await using before = await draftRun(host, { workspace: w.workspace, ...given });
    await using after = await draftRun(host, { workspace: w.workspace, policy });
    const isFolder = ({ resource }) => ["file:.", "file:src"].includes(resource);
    for (const need of PROBES) {
      if (approved.includes(`${need.right} ${need.resource}`) && !isFolder(need)) continue;
      for (const label of [FROM_OWNER, UNTRUSTED]) {
        const [was, is] = [before, after].map((run) => timesAllowed(run, need, label));
        assert.ok(is <= was, `${JSON.stringify({ need, was, is, policy })} ${label.integrity}`);
        if (is > 0 && need.right !== "use") allowedByBoth++;
      }
    }
  };
  const numRuns = Number(Deno.env.get("LIBOS_PROPERTY_RUNS") ?? 60);
  await fc.assert(fc.asyncProperty(rules, mode, calls, verdicts, holds), {
    seed: 15,
    numRuns,
    endOnFailure: true,
  });
  assert.ok(allowedByBoth > numRuns, "the suggestions allowed something");
});
