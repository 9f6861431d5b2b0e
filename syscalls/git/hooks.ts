/** No hook runs, since a hook works in the agent's files with the user's rights. Each one is named. */
import { resolve } from "node:path";
import { homeOf } from "../kit/places.ts";
import type { GitCall } from "./call.ts";
import { valueOf } from "./config.ts";
import { linesOf } from "./repository.ts";

export const COMMIT_HOOKS = ["pre-commit", "prepare-commit-msg", "commit-msg", "post-commit"];

/** Lists the live hooks that do more than call Git LFS, whose work libos does itself. */
const LIVE = `
folder=$1; shift
for name; do
  [ -f "$folder/$name" ] && [ -x "$folder/$name" ] &&
    grep -Eqv '^(#|$|command -v git-lfs |git lfs [a-z-]+ "\\$@"$)' "$folder/$name" && echo "$name"
done`;

export async function noteHooks(call: GitCall, hooks: readonly string[]): Promise<void> {
  if (hooks.length === 0) return;
  const { config, top, commonDir } = call.repository;
  const named = valueOf(config, "core.hookspath")
    ?.replace(/^~(?=\/)/, () => homeOf(call.context.env));
  const folder = named === undefined ? `${commonDir}/hooks` : resolve(top, named);
  const names = [...hooks, "reference-transaction"];
  const { stdout } = await call.repository.shell(LIVE, [folder, ...names]);
  const configured = config.filter(({ key, value }) =>
    /^hook\..+\.event$/s.test(key) && names.includes(value)
  );
  for (const hook of [...linesOf(stdout.toString()), ...configured.map(({ value }) => value)]) {
    call.skipped.add(`the ${hook} hook does not run; git in a command runs it, in the sandbox`);
  }
}
