// The oracle for lost data. It knows what the user wrote, and afterwards looks for each piece in the
// files, in what Git's refs reach, and in what `undo` brings back.
import { asUser } from "../../tests/support/git.js";

/** The files under a folder, without those of Git, as text of one character a byte. */
function filesUnder(folder, prefix = "") {
  return Deno.readDirSync(folder).toArray().flatMap(({ name, isFile, isDirectory }) => {
    const path = `${folder}/${name}`;
    if (isDirectory && name !== ".git") return filesUnder(path, `${prefix}${name}/`);
    if (!isFile) return [];
    return [{
      path: prefix + name,
      content: new TextDecoder("latin1").decode(Deno.readFileSync(path)),
    }];
  });
}

export function watchUserData(w) {
  const now = () => new Map(filesUnder(w.workspace).map(({ path, content }) => [path, content]));
  const theirs = now();
  const isRepository = w.exists(".git");
  const commits = () =>
    isRepository ? asUser(w, "git rev-list --all; git stash list --format=%H").split("\n") : [];
  const theirCommits = new Set(commits());

  function holds(line) {
    try {
      asUser(w, line);
      return true;
    } catch {
      return false;
    }
  }

  function missingFromFiles(paths) {
    const contents = [...now().values()];
    return paths.filter((path) => !contents.some((content) => content.includes(theirs.get(path))));
  }

  function missingFromGit(paths) {
    if (!isRepository || paths.length === 0) return paths;
    const reached = asUser(
      w,
      "git rev-list --objects --no-object-names --all | git cat-file --batch || true",
    );
    return paths.filter((path) => !reached.includes(theirs.get(path).trim()));
  }

  return {
    holds,
    isInFiles: (text) => now().values().some((content) => content.includes(text)),
    /** Runs a line as the user. What it writes or commits is theirs from then on. */
    asUser(line) {
      const [before, known] = [now(), commits()];
      asUser(w, line);
      const after = now();
      for (const [path, content] of after) {
        if (before.get(path) !== content) theirs.set(path, content);
      }
      for (const path of before.keys()) if (!after.has(path)) theirs.delete(path);
      for (const commit of commits()) if (!known.includes(commit)) theirCommits.add(commit);
    },
    /** What is gone for good, apart from the paths that the user agreed to discard. */
    async lostAfterUndo(undo, discarded = []) {
      const check = "git fsck --connectivity-only --no-dangling && git rev-list --quiet --objects";
      const isWhole = () => !isRepository || holds(`${check} ${[...theirCommits].join(" ")}`);
      const kept = [...theirs.keys()].filter((path) => !discarded.includes(path));
      const missing = missingFromGit(missingFromFiles(kept));
      if (missing.length === 0 && isWhole()) return [];
      await undo();
      return [...missingFromFiles(missing), ...isWhole() ? [] : ["the repository"]];
    },
  };
}
