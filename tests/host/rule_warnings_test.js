import assert from "node:assert/strict";
import { ruleWarnings } from "../../host/rule-warnings.ts";
import { draftRun } from "../../host/start.ts";
import { world } from "../support/world.js";

const FILES = [
  "data/pay.csv",
  "private/a",
  "db/old/1.sql",
  "app/token.txt",
  "Notes/a",
  "secrets/a",
];
const config = { mcpServers: { shop: { command: "true" } } };

async function warningsFor(cases, more = {}) {
  await using w = world(Object.fromEntries(FILES.map((name) => [name, ""])), {
    config,
    onWarning() {},
  });
  await using host = await w.open();
  const found = [];
  for (const rules of cases) {
    await using run = await draftRun(host, { workspace: w.workspace, rules, ...more });
    found.push((await ruleWarnings(host, run)).join("\n"));
  }
  return found;
}

const deny = (kind, pattern, allow = {}) => ({ deny: { [kind]: [pattern] }, allow });

Deno.test("a restriction that probably misses is warned of, with the rule that was meant", async () => {
  const cases = [
    [deny("read", "*.csv"), '"**/*.csv"'],
    [{ labels: [{ path: "*.csv", sensitivity: "secret" }] }, '"**/*.csv"'],
    [{ ask: { write: ["db/*.sql"] } }, '"db/**/*.sql"'],
    [deny("read", "/private"), '"private"'],
    [deny("read", "token.txt"), '"**/token.txt"'],
    [deny("read", ".csv"), '"**/*.csv"'],
    [deny("read", ".*\\.csv"), '"**/*.csv"'],
    [deny("read", "notes"), '"Notes"'],
    [deny("read", "secrtes/a"), '"secrets/a"'],
    [deny("read", "$HOME/.ssh"), '"~/.ssh"'],
    [deny("read", "data,private"), '"data" and "private"'],
    [deny("write", "db", { delete: ["."] }), '"deny delete db"'],
    [{ allow: { run: [".venv/bin/*"] } }, '".venv/bin/PROGRAM *"'],
    [{ allow: { run: ["git*"] } }, '"git *"'],
    [deny("run", "rm"), '"rm *"'],
    [deny("run", "git push"), '"git push *"'],
    [deny("run", "git push:*"), '"git push *"'],
    [deny("run", "rm -rf /*"), '"rm -rf *"'],
    [deny("git", "push", { run: ["*"] }), '"deny run git push *"'],
    [deny("net", "example.com", { net: ["*"] }), '"*.example.com"'],
    [deny("mcp", "refund"), '"*/refund"'],
    [deny("mcp", "shop__refund"), '"shop/refund"'],
    [deny("tool", "ask-human"), '"ask_human"'],
    [deny("tool", "git_pu*"), '"git_push"'],
  ];
  const found = await warningsFor(cases.map(([rules]) => rules));
  cases.forEach(([, meant], i) => assert.ok(found[i].includes(meant), `${meant} in: ${found[i]}`));
  const [unconfined] = await warningsFor([deny("read", "private", { run: ["*"] })], {
    sandbox: false,
  });
  assert.match(unconfined, /without a sandbox/);
});

Deno.test("a restriction that means what it says gets no warning", async () => {
  const cases = [
    ...["**/*.csv", "private", "data/*.csv", "/etc", "~/.ssh", ".env", "later", "db/old/2.sql"]
      .map((pattern) => deny("read", pattern)),
    { deny: { read: ["*.csv", "**/*.csv"], run: ["rm", "rm *"] } },
    deny("run", "*"),
    { allow: { run: ["*", "npm test", "git log *"] } },
    deny("net", "example.com"),
    deny("mcp", "shop/refund"),
    deny("tool", "ask_human"),
    deny("model", "gpt-5"),
  ];
  assert.deepEqual(await warningsFor(cases), cases.map(() => ""));
});
