// Random histories, with moves, conflicts and files that become folders. The work tree is the oracle.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { asUser, repository, rules } from "../../support/git.js";

const NAMES = ["a", "b", "d/a", "d/b", "e/a", "a/x", "d"];
const name = fc.constantFrom(...NAMES);
const edit = fc.oneof(
  fc.tuple(name, fc.integer({ min: 1, max: 9 })).map(([path, line]) =>
    `sed -i "${line}s/$/$N/" ${path}`
  ),
  name.map((path) =>
    `rm -rf ${path}; mkdir -p $(dirname ${path}) && seq -f "${path} $N %g" 9 > ${path}`
  ),
  fc.tuple(name, name).map(([from, to]) => `mkdir -p $(dirname ${to}) && mv ${from} ${to}`),
  fc.constantFrom("mv d e", "mv d f", "chmod +x b", "ln -sf a b"),
  name.map((path) => `rm -r ${path}`),
);
const edits = fc.array(edit, { minLength: 1, maxLength: 4 });
const history = fc.tuple(edits, edits, fc.constantFrom("merge", "rebase", "stash"));

function snapshot(w) {
  const sum = "-exec sh -c '[ -L $0 ] && echo || cksum < $0' {} ';'";
  const lines = asUser(w, `find . -name .git -prune -o ! -type d -printf '%P\\t%y %m %l ' ${sum}`);
  return new Map(lines.split("\n").filter(Boolean).map((line) => line.trimEnd().split("\t")));
}

Deno.test("the files that are judged are those that change, in random histories", async () => {
  const numRuns = Number(Deno.env.get("RUNS") ?? 9);
  let changes = 0;
  for (const [ours, theirs, kind] of await fc.sample(history, { seed: 7, numRuns })) {
    await using w = repository();
    const commits = (list, mark) =>
      list.map((line, at) =>
        `N=${mark}${at}; (${line}) || true; git add -A; git commit -qm $N --allow-empty`
      ).join("\n");
    asUser(
      w,
      `
      mkdir d; for f in a b d/a d/b; do seq -f "$f %g" 9 > $f; done; git add -A; git commit -qm base
      git switch -qc side; ${commits(theirs, "t")}
      ${kind === "stash" ? "git reset -q --soft main; git stash -q" : ""}
      git switch -q main; ${commits(ours, "o")}`,
    );
    const before = snapshot(w);
    const { state } = (await w.call("git_status")).result;
    const args = { merge: { ref: "side" }, rebase: { onto: "side" }, stash: { action: "apply" } };
    let { summary } = await w.call(`git_${kind}`, { ...args[kind], state }, {
      rules,
      prompt: true,
    });
    if (summary.status === "waiting_human") {
      assert.deepEqual(snapshot(w), before);
      await w.answer(summary);
      summary = await w.resume(summary.run);
    }
    const after = snapshot(w);
    const changed = [...new Set([...before.keys(), ...after.keys()])]
      .filter((path) => before.get(path) !== after.get(path))
      .map((path) => `${after.has(path) ? "write" : "delete"} file:${path}`);
    const { needs = [] } = (await w.explain(summary.run)).at(-1);
    const judged = needs.map(([resource, right]) => `${right} ${resource}`).filter((need) =>
      need.includes("file:")
    );
    const unmerged = w.git("diff", "--name-only", "--diff-filter=U").split("\n");
    const story = JSON.stringify({ kind, ours, theirs, changed, judged, reply: summary.reply });
    assert.deepEqual(changed.filter((need) => !judged.includes(need)), [], story);
    // A rebase also rewrites files on its way, and a conflict may leave a file's bytes as they were.
    const more = judged.filter((need) =>
      !changed.includes(need) && !unmerged.includes(need.split(":")[1])
    );
    if (kind !== "rebase") assert.deepEqual(more, [], story);
    changes += changed.length;
  }
  assert.ok(changes >= numRuns / 2);
});
