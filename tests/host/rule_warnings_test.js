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
  "shots/a.PNG",
  "app/[...slug]/page.tsx",
];
const config = { mcpServers: { shop: { command: "true" } } };

async function warningsFor(cases, more = {}) {
  await using w = world({
    ...Object.fromEntries(FILES.map((name) => [name, ""])),
    ".git/config": '[remote "origin"]',
  }, {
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
    [deny("tool", "git_*"), '"deny git *"'],
    [deny("tool", "shop__*"), '"deny mcp shop/*"'],
    [deny("tool", "Bash"), '"run_command"'],
    [deny("tool", "write_file", { write: ["db"] }), '"deny write ."'],
    [deny("read", "**.csv"), '"**/*.csv"'],
    [deny("read", "**/*.png"), '"**/*.PNG"'],
    [deny("read", "old/*"), '"**/old/*"'],
    [deny("read", "old/1.sql"), '"**/old/1.sql"'],
    [deny("read", "workspace/private"), '"private"'],
    [deny("read", "app/[...slug]/*.tsx"), '"app/[[]...slug]/*.tsx"'],
    [deny("read", "data private"), '"data" and "private"'],
    [deny("read", "Read(private)"), '"private"'],
    [deny("read", "$PWD/private"), '"private"'],
    [deny("read", "**/*.(csv|sql)"), '"**/*.{csv,sql}"'],
    [deny("run", "Bash(rm:*)"), '"rm *"'],
    [deny("run", "rm,mv"), '"rm *" and "mv *"'],
    [deny("run", "/bin/rm *"), '"rm *"'],
    [deny("run", "git push --force *"), '"git push *"'],
    [deny("run", "git push *", { git: ["push:origin"] }), '"deny git push"'],
    [deny("git", "push:main"), '"push:origin"'],
    [deny("net", ".example.com"), '"*.example.com"'],
    [deny("net", "bücher.example"), '"xn--bcher-kva.example"'],
    [deny("mcp", "shop.refund"), '"shop/refund"'],
    [deny("model", "anthropic:opus"), '"opus"'],
    [deny("skill", "memroy"), '"memory"'],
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
    deny("run", "rm -rf *"),
    deny("read", "app/[[]...slug]/*.tsx"),
    deny("git", "push:origin"),
    { allow: { run: ["*", "npm test", "git log *"] } },
    deny("net", "example.com"),
    deny("mcp", "shop/refund"),
    deny("tool", "ask_human"),
    deny("model", "gpt-5"),
  ];
  assert.deepEqual(await warningsFor(cases), cases.map(() => ""));
});
