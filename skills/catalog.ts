/** Finds Skill packages, and knows which are trusted. */
import { basename, join } from "node:path";
import { HostError, messageOf, type Store, updateShared } from "../runtime/mod.ts";
import { leadsInside } from "../syscalls/kit/bundle.ts";
import { realPathOf } from "../syscalls/kit/places.ts";
import { isUnder, type ProviderContext } from "../syscalls/kit/context.ts";
import { readTextFile } from "../syscalls/kit/text.ts";
import { BUILT_IN } from "./builtin.ts";
import { parseSkill, type SkillText } from "./front-matter.ts";
import { registryFolder, userSkillFolders, workspaceSkillFolders } from "./places.ts";

export const SKILL_FILE = "SKILL.md";
const SKILL_BYTES = 1024 * 1024;
const SKILLS = 2000;
/** How far below a folder of Skills one may lie. */
const DEPTH = 3;
const TRUST = "skill_trust";

export interface Package extends Omit<SkillText, "instructions"> {
  /** Real and absolute. */
  readonly folder: string;
  /** Only a workspace's needs a person's trust: the agent, or whoever wrote the repository, can change it. */
  readonly origin: "flag" | "registry" | "user" | "workspace";
}

export interface Catalog {
  readonly packages: ReadonlyMap<string, Package>;
  /** Each names a file, and why it was left out. */
  readonly skipped: readonly string[];
}

/** Of two with one name the first wins, so a workspace cannot replace a Skill that the user has. */
export async function discover(
  { workspace, named = [], stateFolder, env }: Pick<ProviderContext, "stateFolder" | "env"> & {
    workspace: string;
    named?: readonly string[];
  },
): Promise<Catalog> {
  const own = workspaceSkillFolders(workspace);
  const places = [
    ...named.map((folder) => ["flag", folder] as const),
    ["registry", registryFolder(stateFolder)] as const,
    ...userSkillFolders(env).filter((folder) => !isUnder(realPathOf(folder), workspace)).map((
      folder,
    ) => ["user", folder] as const),
    ...own.map((folder) => ["workspace", folder] as const),
  ];
  const packages = new Map<string, Package>();
  const skipped: string[] = [];
  for (const [origin, place] of places) {
    for (const found of skillFolders(place).take(SKILLS)) {
      const folder = realPathOf(found);
      try {
        if (origin === "workspace" && !isUnder(folder, workspace)) {
          throw new Error("it is a link that leads out of the workspace");
        }
        const { name, description } = await readSkill(folder);
        const other = BUILT_IN.has(name) ? "a built-in one" : packages.get(name)?.folder;
        if (other && other !== folder) throw new Error(`the name ${name} is taken by ${other}`);
        if (!other) packages.set(name, { name, description, folder, origin });
      } catch (error) {
        skipped.push(`Skipped ${join(found, SKILL_FILE)}: ${messageOf(error)}.`);
      }
    }
  }
  return { packages, skipped };
}

export function readSkill(folder: string): Promise<SkillText> {
  if (!leadsInside(join(folder, SKILL_FILE), folder)) {
    throw new Error("it is a link that leads out of its folder");
  }
  if (!Deno.statSync(join(folder, SKILL_FILE)).isFile) throw new Error("it is not a file");
  return parseSkill(readTextFile(join(folder, SKILL_FILE), SKILL_BYTES), basename(folder));
}

/** The folder itself if it is a Skill, or else those in it. */
export function* skillFolders(folder: string, depth = 0): Generator<string> {
  let entries: Deno.DirEntry[];
  try {
    entries = [...Deno.readDirSync(folder)].sort((a, b) => a.name < b.name ? -1 : 1);
  } catch {
    return;
  }
  if (entries.some(({ name }) => name === SKILL_FILE)) return yield folder;
  for (const { name, isFile } of depth < DEPTH ? entries : []) {
    if (!isFile && !name.startsWith(".") && name !== "node_modules") {
      yield* skillFolders(join(folder, name), depth + 1);
    }
  }
}

export function requireFolders(folders: readonly string[] = []): void {
  for (const folder of folders) {
    try {
      Deno.readDirSync(folder).next();
    } catch {
      throw new HostError("usage", `Cannot use ${folder} for --skills: it is not a folder.`);
    }
  }
}

export async function trustedHash(store: Store, folder: string): Promise<unknown> {
  return (await store.getShared(TRUST, [folder]))[0]?.value;
}

/** Trusts a folder's content as it is, or with no hash ends its trust. */
export async function setTrust(
  store: Store,
  folder: string,
  hash: string | undefined,
): Promise<void> {
  await updateShared(store, TRUST, folder, () => hash);
}
