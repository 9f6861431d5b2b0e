import assert from "node:assert/strict";
import { parseCommandLine } from "../../cli/parse.ts";
import { CONVERSATION } from "../../cli/table.ts";

const onTerminal = (...argv) => parseCommandLine(argv, () => true);

Deno.test("libos with no command is a conversation on a terminal, and help anywhere else", () => {
  const { command, invocation } = onTerminal("--model", "m", "--allow-write", "src");
  assert.deepEqual([command, invocation.flags], [CONVERSATION, {
    model: "m",
    allowWrite: ["src"],
  }]);
  assert.equal(onTerminal("--help").is, "help");
  assert.match(onTerminal("--modle").problem, /unknown option/);
  assert.deepEqual(parseCommandLine([], () => false), { is: "help", topic: "", asked: true });
});

Deno.test("a flag takes its value in each usual spelling, and what is no flag stays a word", () => {
  const argv = [
    "-Cdir",
    "run",
    "--model=a=b",
    "--secret",
    "-x",
    "--no-prompt",
    "--secret",
    "",
    "- yes, do",
  ];
  assert.deepEqual(onTerminal(...argv).invocation, {
    args: ["- yes, do"],
    flags: { workspace: "dir", model: "a=b", secret: ["-x", ""], prompt: false },
  });
  assert.deepEqual(onTerminal("run", "--", "--help").invocation.args, ["--help"]);
  assert.deepEqual(onTerminal("run", "-").invocation.args, ["-"]);
  assert.equal(onTerminal("submit", "go", "--priority", "-5").invocation.flags.priority, "-5");
  assert.match(onTerminal("run", "--model").problem, /needs a value/);
  assert.match(onTerminal("run", "--json=1").problem, /takes no value/);
});

Deno.test("wrap takes the flags of run, and leaves all after -- to its program", () => {
  const { invocation } = onTerminal(
    "wrap",
    "--max-cost",
    "5",
    "--",
    "codex",
    "--help",
    "--json",
    "--",
  );
  assert.deepEqual(invocation, {
    args: ["codex", "--help", "--json", "--"],
    flags: { maxCost: "5" },
  });
  assert.match(onTerminal("wrap", "codex", "--model", "m").problem, /put -- before the program/);
  assert.match(onTerminal("wrap", "--").problem, /needs <program>/);
});
