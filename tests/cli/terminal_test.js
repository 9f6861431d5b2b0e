import assert from "node:assert/strict";
import { joinWords } from "../../runtime/authority/resource.ts";
import { repository } from "../support/git.js";
import { call, DENO_ENV, LAUNCHER, testWith, until, world } from "../support/world.js";

/** libos in a real terminal, on a tmux server of its own. */
async function terminal(w, ...args) {
  const tmux = async (...words) =>
    new TextDecoder().decode(
      (await new Deno.Command("tmux", {
        args: ["-u", "-S", `${w.root}/tmux`, ...words],
        clearEnv: true,
        env: { ...DENO_ENV, ...w.env },
      }).output()).stdout,
    );
  await tmux(
    "new-session",
    "-d",
    "-x",
    "110",
    "-y",
    "70",
    "-c",
    w.workspace,
    `${joinWords([Deno.execPath(), ...LAUNCHER, ...args])}; echo "exit $?"; sleep 600`,
  );
  return {
    type: (...keys) => tmux("send-keys", ...keys),
    see: (pattern) =>
      until(
        async () => (await tmux("capture-pane", "-p", "-e", "-J")).match(pattern)?.input,
        String(pattern),
      ),
    [Symbol.asyncDispose]: () => tmux("kill-server"),
  };
}

testWith(
  ["tmux", "git", "npm", "bwrap"],
  "a failing test is searched, edited and tested to green, through an approval in a terminal",
  async () => {
    await using w = repository({
      "package.json": '{ "scripts": { "test": "node test.js" } }',
      "src/sum.js": "exports.sum = (a, b) => a - b;\n",
      "test.js": 'require("assert").equal(require("./src/sum.js").sum(2, 3), 5);\n',
    });
    Object.assign(w.env, { NO_COLOR: "", HOME: Deno.env.get("HOME"), XDG_CONFIG_HOME: w.home });
    const test = call("run_command", { command: "npm test" });
    w.model([
      test,
      call("search_files", { pattern: "sum =" }),
      {
        text: "The sign is wrong.",
        calls: [["edit_file", { path: "src/sum.js", old: "a - b", new: "a + b" }]],
      },
      test,
      ({ messages }) => `Green: ${messages.at(-1).content.includes("[exit code 0]")}`,
    ]);
    await using screen = await terminal(
      w,
      "run",
      "fix the failing test",
      "--allow-run",
      "npm test",
    );
    assert.ok((await screen.see(/Approve\?/)).includes("\x1b[32m+exports.sum = (a, b) => a + b;"));
    await screen.type("y", "Enter");
    const end = await screen.see(/exit \d\n*$/);

    assert.match(
      end,
      /exit code 1[^]*Green: true\n[^]*succeeded[^]*Changed: src\/sum.js[^]*exit 0/,
    );
    assert.equal(w.git("status", "-s"), "M src/sum.js");
  },
);

testWith(
  ["tmux"],
  "a conversation takes turns, an answer from elsewhere ends the prompt, and Ctrl-C pauses",
  async () => {
    await using w = world();
    w.model([
      "Hello.",
      call("write_file", { path: "a", content: "" }),
      call("ask_human", { question: "Which one?" }),
    ]);
    await using screen = await terminal(w, "run");
    for (const [prompt, text] of [[/\n>/, "hi"], [/Hello\.[^]*\n>/, "write"]]) {
      await screen.see(prompt);
      await screen.type(text, "Enter");
    }
    await screen.see(/always: allow write a/);
    await w.libos("approve", (await w.libos("approvals", "--json")).json()[0].id);
    await screen.see(/decided elsewhere[^]*Which one\?/);
    await screen.type("C-c");
    assert.match(await screen.see(/exit \d/), /paused[^]*libos resume run_[^]*exit 130/);
  },
);
