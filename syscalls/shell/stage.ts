/**
 * A mount cannot allow one new name in a folder and forbid the rest. So a command gets a scratch
 * folder in that one's place, and what the rules allow is carried over when it has ended.
 */
import { basename, dirname, join } from "node:path";
import { followLinks, statOrNothing } from "../files/locate.ts";
import type { Access } from "./access.ts";
import type { View } from "./view.ts";

export interface Stages {
  /** The scratch folder that stands in for each staged one. */
  readonly folders: ReadonlyMap<string, string>;
  /** Carries the allowed writes over, and returns the paths of the others. */
  carryOver(): string[];
}

export function makeStages(view: View, access: Access, scratch: string): Stages {
  const folders = new Map<string, string>();
  /** What was in each stage from the start; for a copy, with its stamp. */
  const given = new Map<string, string | undefined>();
  for (const { as, path } of view.mounts) {
    if (as === "stage") {
      Deno.mkdirSync(folders.set(path, join(scratch, `stage-${folders.size}`)).get(path)!);
    }
    const stage = folders.get(dirname(path));
    if (!stage) continue;
    if (as === "copy") {
      const [copy, { atime, mtime }] = [join(stage, basename(path)), Deno.statSync(path)];
      Deno.copyFileSync(path, copy);
      Deno.utimeSync(copy, atime!, mtime!);
    }
    given.set(path, as === "copy" ? stampOf(join(stage, basename(path))) : undefined);
  }
  const refused: string[] = [];

  function carry(from: string, to: string): void {
    const made = statOrNothing(from)!;
    const there = statOrNothing(to);
    const allowed = access.mayWrite(to) && followLinks(dirname(to)) === dirname(to);
    if (made.isDirectory && (!there || there.isDirectory)) {
      const children = [...Deno.readDirSync(from)];
      if (allowed) Deno.mkdirSync(to, { recursive: true });
      else if (children.length === 0 && !there) refused.push(to);
      for (const { name } of children) carry(join(from, name), join(to, name));
    } else if (allowed && made.isFile && !there?.isDirectory) {
      Deno.mkdirSync(dirname(to), { recursive: true });
      const draft = join(dirname(to), `.libos-${basename(scratch)}.tmp`);
      Deno.copyFileSync(from, draft);
      Deno.renameSync(draft, to);
    } else if (allowed && made.isSymlink && !there) {
      Deno.mkdirSync(dirname(to), { recursive: true });
      new Deno.Command("/bin/ln", {
        args: ["-s", "--", Deno.readLinkSync(from), to],
        clearEnv: true,
      }).outputSync();
    } else refused.push(to);
  }

  return {
    folders,
    carryOver() {
      for (const [folder, stage] of folders) {
        for (const { name } of Deno.readDirSync(stage)) {
          const [from, to] = [join(stage, name), join(folder, name)];
          if (given.has(to) && (given.get(to) === undefined || given.get(to) === stampOf(from))) {
            continue;
          }
          try {
            carry(from, to);
          } catch {
            refused.push(to);
          }
        }
      }
      for (const [path, stamp] of given) {
        if (
          stamp && !statOrNothing(join(folders.get(dirname(path))!, basename(path))) &&
          statOrNothing(path)
        ) Deno.removeSync(path);
      }
      return refused;
    },
  };
}

function stampOf(path: string): string {
  const { ino, size, mtime, ctime, mode } = Deno.lstatSync(path);
  return [ino, size, mtime?.getTime(), ctime?.getTime(), mode].join();
}
