/** The settings that a command may give a repository: none names a program, or changes a remote. */
import { Buffer } from "node:buffer";
import { stat } from "../../changes/disk.ts";
import { plainGit } from "../../changes/git-files.ts";

const ORDINARY = new RegExp(`^(${
  [
    "core\\.(repositoryformatversion|filemode|bare|logallrefupdates|ignorecase|precomposeunicode|symlinks|autocrlf|safecrlf|eol|quotepath|abbrev|whitespace|sparsecheckout(cone)?|longpaths|commentchar)",
    "(user|author|committer)\\.(name|email)",
    "branch\\..+\\.(remote|pushremote|merge|rebase|description)",
    "submodule\\.(.+\\.(url|active|branch|ignore|shallow)|active|recurse)",
    "extensions\\.(objectformat|refstorage|partialclone|worktreeconfig|relativeworktrees)",
    "(color|advice|status|rerere|init)\\.(?!templatedir)[^.]+(\\.[^.]+)?",
    "pull\\.(rebase|ff)|push\\.(default|autosetupremote|followtags)|fetch\\.prune|merge\\.(ff|conflictstyle)",
    "rebase\\.(autostash|autosquash|updaterefs)|diff\\.(renames|algorithm|context)|index\\.(version|sparse)",
    "gc\\.auto|maintenance\\.auto|lfs\\.repositoryformatversion",
  ].join("|")
})$`);
const OF_REMOTE = /^remote\.(.+)\.(url|fetch|promisor|partialclonefilter|tagopt|mirror)$/;

/** By key: its values. Nothing if Git cannot read the file. */
function settingsIn(git: string, file: string): Map<string, string[]> | undefined {
  const listed = stat(file)
    ? plainGit(git, ["config", "--file", file, "--no-includes", "--list", "-z"])
    : new Uint8Array();
  if (!listed) return undefined;
  const settings = new Map<string, string[]>();
  for (const entry of Buffer.from(listed).toString().split("\0").slice(0, -1)) {
    const [key, ...value] = entry.split("\n");
    settings.set(key, [...settings.get(key) ?? [], value.length > 0 ? value.join("\n") : "true"]);
  }
  return settings;
}

export interface Cleaned {
  /** The keys that were put back as they were. */
  readonly dropped: string[];
  /** Whether anything is left that differs from the old file. */
  readonly differs: boolean;
}

/** Takes the other changes out of `next`, a file of the layer. Nothing if that cannot be done. */
export function cleanConfig(
  git: string,
  old: string,
  next: string,
  isModule: boolean,
): Cleaned | undefined {
  const [before, after] = [settingsIn(git, old), settingsIn(git, next)];
  if (!before || !after) return undefined;
  const remotes = new Set(
    before.keys().flatMap((key) => /^remote\.(.+)\.[^.]+$/.exec(key)?.slice(1) ?? []),
  );
  const isOrdinary = (key: string, values: readonly string[] = []): boolean => {
    // `ext::` and its like start a program.
    if (values.some((value) => value.includes("::"))) return false;
    const remote = OF_REMOTE.exec(key)?.[1];
    if (remote !== undefined) return !remotes.has(remote);
    if (/^branch\..+\.(push)?remote$/.test(key)) {
      return values.every((value) =>
        value === "." || remotes.has(value) || !before.has(key) && after.has(`remote.${value}.url`)
      );
    }
    if (/^submodule\..+\.url$/.test(key) && before.has(key)) return values.length === 0;
    if (key === "core.worktree") {
      return isModule && !before.has(key) && values.every((value) => value.startsWith("../"));
    }
    // Saying no to signing only matters where it was on.
    if (/^(commit|tag)\.gpgsign$/.test(key)) return !before.has(key);
    return ORDINARY.test(key);
  };
  const changed = (now: Map<string, string[]>): string[] =>
    [...new Set([...before.keys(), ...now.keys()])].filter((key) =>
      JSON.stringify(before.get(key)) !== JSON.stringify(now.get(key))
    );
  const dropped = changed(after).filter((key) => !isOrdinary(key, after.get(key)));
  for (const key of dropped) {
    plainGit(git, ["config", "--file", next, "--unset-all", "--", key]);
    for (const value of before.get(key) ?? []) {
      plainGit(git, ["config", "--file", next, "--add", "--", key, value]);
    }
  }
  const left = dropped.length === 0 ? after : settingsIn(git, next);
  if (!left || changed(left).some((key) => !isOrdinary(key, left.get(key)))) return undefined;
  return { dropped, differs: changed(left).length > 0 };
}
