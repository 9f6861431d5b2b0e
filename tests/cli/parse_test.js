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
