/**
 * A throwaway worktree. It has its own HEAD, index, files and new objects, and shares the rest, so
 * Git does there what it would do in the real one, and the repository stays as it was.
 */
import { join } from "node:path";
import { CallError } from "../../runtime/mod.ts";
import { temporaryFolder } from "../kit/places.ts";
import { type Overrides, overrides, withoutFilter } from "./config.ts";
import { attach, type GitOptions, type Repository } from "./repository.ts";

/** Keeps Git from all that it would share with the repository, or leave running. */
const APART: Overrides = [
  ...overrides({
    "core.logAllRefUpdates": "true",
    "core.splitIndex": "false",
    "core.untrackedCache": "false",
    "core.fsync": "none",
    "core.sparseCheckout": "false",
    "index.sparse": "false",
    "rerere.enabled": "false",
    "notes.rewrite.rebase": "false",
    "notes.rewrite.amend": "false",
  }),
  ...withoutFilter("lfs"),
];

export interface Scratch extends Repository, AsyncDisposable {
  /** A folder for the caller's own files, beside the work tree. */
  readonly folder: string;
  /** Settings for every later command. */
  configure(settings: Overrides): void;
  /** Checks a tree out, as far as these patterns of a sparse checkout match. */
  checkOut(tree: string, patterns: Uint8Array | string, options?: { cone: boolean }): Promise<void>;
}

export async function openScratch(repository: Repository): Promise<Scratch> {
  const { runner, workspace, commonDir } = repository;
  await using cleanup = new AsyncDisposableStack();
  const folder = Deno.realPathSync(
    Deno.makeTempDirSync({ dir: temporaryFolder(runner.context.env), prefix: "libos-git-" }),
  );
  cleanup.defer(() => Deno.remove(folder, { recursive: true }));
  const [top, gitDir, objects] = ["tree", "git", "objects"].map((name) => join(folder, name));
  for (const path of [top, `${gitDir}/info`, `${gitDir}/reftable`, `${objects}/info`]) {
    Deno.mkdirSync(path, { recursive: true });
  }
  Deno.writeTextFileSync(`${gitDir}/HEAD`, "ref: refs/heads/.invalid\n");
  Deno.writeTextFileSync(`${gitDir}/commondir`, `${commonDir}\n`);
  Deno.writeTextFileSync(`${objects}/info/alternates`, `${commonDir}/objects\n`);
  const variables = {
    GIT_OBJECT_DIRECTORY: objects,
    GIT_AUTHOR_NAME: "libos",
    GIT_AUTHOR_EMAIL: "libos@localhost",
    GIT_COMMITTER_NAME: "libos",
    GIT_COMMITTER_EMAIL: "libos@localhost",
  };
  const inner = await attach(runner, { top, gitDir, commonDir, workspace, variables });

  let settings = [...APART];
  const add = (options?: GitOptions): GitOptions => ({
    ...options,
    settings: [...settings, ...options?.settings ?? []],
  });
  const owned = cleanup.move();
  const scratch: Scratch = {
    ...inner,
    folder,
    attempt: (args, options) => inner.attempt(args, add(options)),
    git: (args, options) => inner.git(args, add(options)),
    text: async (...args) => (await scratch.git(args)).stdout.toString().trim(),
    configure: (more) => void (settings = [...settings, ...more]),
    async checkOut(tree, patterns, { cone } = { cone: false }) {
      const bytes = typeof patterns === "string" ? new TextEncoder().encode(patterns) : patterns;
      Deno.writeFileSync(`${gitDir}/info/sparse-checkout`, bytes);
      scratch.configure(
        overrides({ "core.sparseCheckout": "true", "core.sparseCheckoutCone": String(cone) }),
      );
      await Deno.remove(`${gitDir}/index`).catch(() => {});
      await scratch.git(["read-tree", "-m", "-u", tree]);
    },
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
  return scratch;
}

/** Puts a scratch worktree's HEAD on a commit, and on no branch. */
export async function detachAt(scratch: Scratch, commit: string): Promise<void> {
  if (
    scratch.config.some(({ key, value }) => key === "extensions.refstorage" && value !== "files")
  ) {
    await scratch.git(["update-ref", "--no-deref", "HEAD", commit]);
  } else Deno.writeTextFileSync(`${scratch.gitDir}/HEAD`, `${commit}\n`);
}

/** Copies a file or folder of the repository's own into a scratch folder. False if it is not there. */
export async function copyFromGitDir(
  repository: Repository,
  name: string,
  to: string,
): Promise<boolean> {
  const script = '[ -e "$1" ] || exit 3; cp -RL "$1" "$2"';
  const { code, stderr } = await repository.shell(script, [join(repository.gitDir, name), to]);
  if (code === 0 || code === 3) return code === 0;
  throw new CallError("failed", `the repository's ${name} cannot be read: ${stderr}`);
}
