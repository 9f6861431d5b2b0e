import assert from "node:assert/strict";
import { world } from "./world.js";

export function gitIn(cwd, home, ...args) {
  const { success, stdout, stderr } = new Deno.Command("git", {
    args,
    cwd,
    clearEnv: true,
    env: { HOME: home, PATH: Deno.env.get("PATH") },
  }).outputSync();
  if (!success) throw new Error(new TextDecoder().decode(stderr));
  return new TextDecoder().decode(stdout).trim();
}

/** Makes a world's workspace a repository with one commit, and a bare remote beside it. */
export function initRepository(w) {
  Deno.writeTextFileSync(
    `${w.home}/.gitconfig`,
    "[user]\nname = Test\nemail = test@example.com\n[init]\ndefaultBranch = main\n",
  );
  w.git = (...args) => gitIn(w.workspace, w.home, ...args);
  w.remote = (...args) => gitIn(`${w.root}/remote.git`, w.home, ...args);
  for (
    const line of [
      "init -q",
      "add -A",
      "commit -qm first --allow-empty",
      "init -q --bare ../remote.git",
      "remote add origin ../remote.git",
    ]
  ) w.git(...line.split(" "));
  return w;
}

export const repository = (files, host) => initRepository(world(files, host));

/** A turn that makes a Git change with the newest state token that the model was given. */
export const withState = (tool, args) => ({ messages }) => {
  const state = messages.flatMap(({ content }) =>
    /"state":"(\w+)"|state is now (\w+)/.exec(content)?.slice(1).join("") ?? []
  ).at(-1);
  return { calls: [[tool, { ...args, state }]] };
};

export const rules = {
  allow: {
    git: ["write", "push:origin", "fetch", "pr"],
    write: ["."],
    delete: ["."],
    run: ["sh *"],
  },
};

/** One change, with a fresh token. With `approve` it must ask, and the reply has the `question`. */
export async function change(w, tool, args, { approve, ...options } = {}) {
  const { workspace = w.workspace } = options;
  const { state } = (await w.call("git_status", { worktree: args.worktree }, { workspace })).result;
  const reply = await w.call(tool, { ...args, state }, { rules, prompt: !!approve, ...options });
  if (!approve) return reply;
  assert.equal(reply.summary.status, "waiting_human", JSON.stringify(reply));
  await w.answer(reply.summary);
  const question = JSON.stringify([reply.summary.requests, reply.summary.events]);
  return { ...(await w.resume(reply.summary.run)).reply, question };
}

/** Runs a shell script in the workspace, as the user. `save NAME TEXT` commits one file. */
export function asUser(w, script, cwd = w.workspace) {
  const save =
    'save() { mkdir -p "$(dirname "$1")"; echo "$2" > "$1"; git add -f "$1"; git commit -qm "$1"; }';
  const { success, stdout, stderr } = new Deno.Command("sh", {
    args: ["-ec", `${save}\n${script}`],
    cwd,
    clearEnv: true,
    env: { HOME: w.home, PATH: Deno.env.get("PATH") },
  }).outputSync();
  if (!success) throw new Error(new TextDecoder().decode(stderr));
  return new TextDecoder().decode(stdout).trim();
}

export function succeeds(reply) {
  assert.ok(reply.ok, JSON.stringify(reply.error));
  return reply.result;
}

export function fails(reply, code, message = /./) {
  assert.equal(reply.error?.code, code, JSON.stringify(reply));
  assert.match(reply.error.message, message);
}
