import assert from "node:assert/strict";
import { testWith, world } from "../support/world.js";

/** How each shell is started with none of the user's files. */
const SHELLS = {
  bash: "bash --norc --noprofile -i",
  zsh: "zsh -f -i",
};

/** What is typed, and what the line then is. */
const CASES = {
  "libos check": "libos checkpoints",
  "libos checkpoints res": "libos checkpoints restore",
  "libos --state store mcp ser": "libos --state store mcp serve",
  "libos approve req_1 --rem": "libos approve req_1 --remember",
  "libos run go --allow-wr": "libos run go --allow-write",
  "libos run go --policy ceil": "libos run go --policy ceiling.yaml",
  "libos completions z": "libos completions zsh",
  "libos show --allow-wr": "libos show --allow-wr",
};

async function output(w, program, ...args) {
  const options = { args, cwd: w.workspace, env: { HOME: w.home, TERM: "dumb" } };
  const { stdout } = await new Deno.Command(program, options).output();
  return new TextDecoder().decode(stdout);
}

async function worldWithScript(shell) {
  const w = world({ "ceiling.yaml": "" });
  w.write("../script", (await w.libos("completions", shell)).stdout);
  return w;
}

for (const [shell, start] of Object.entries(SHELLS)) {
  testWith([shell, "zsh"], `Tab completes commands, flags and files in ${shell}`, async () => {
    await using w = await worldWithScript(shell);
    const setUp = shell === "zsh" ? "autoload -U compinit; compinit -u -D" : ":";
    const keys = [
      `${setUp}; source ../script; libos() { echo "libos $*" >> ../typed; }`,
      ...Object.keys(CASES).map((line) => `${line}\t`),
      "exit",
    ];
    // zsh's own pseudo-terminal module types a line whenever the shell shows its prompt.
    const typist = `zmodload zsh/zpty; zpty sh "PS1=ready: ${start}"
      for line in "$@"; do zpty -r sh seen '*ready:*'; zpty -w sh "$line"; done; zpty -r sh`;
    await output(w, "zsh", "-fc", typist, "typist", ...keys);
    assert.deepEqual(w.read("../typed").trim().split("\n"), Object.values(CASES));
  });
}

testWith(["fish"], "Tab completes commands, flags and files in fish", async () => {
  await using w = await worldWithScript("fish");
  const asks = Object.keys(CASES).map((line) => `echo (complete -C '${line}' | cut -f1)`);
  const offered = await output(
    w,
    "fish",
    "--no-config",
    "-c",
    `source ../script; ${asks.join(";")}`,
  );
  const expected = Object.entries(CASES).map(([typed, line]) =>
    typed === line ? "" : line.split(" ").at(-1)
  );
  assert.deepEqual(offered.split("\n").slice(0, -1), expected);
});
