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
