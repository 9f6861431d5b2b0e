/** Finds Skill packages, and knows which are trusted. */
import { join } from "node:path";
import { HostError, messageOf, type Store, updateShared } from "../runtime/mod.ts";
import { realPathOf } from "../syscalls/kit/places.ts";
import { isUnder, type ProviderContext } from "../syscalls/kit/context.ts";
import { BUILT_IN } from "./builtin.ts";
import { readSkill, SKILL_FILE, type SkillText } from "./front-matter.ts";
import { registryFolder, userSkillFolders, workspaceSkillFolders } from "./places.ts";

export { readSkill };

const SKILLS = 2000;
/** How far below a folder of Skills one may lie. */
const DEPTH = 3;
const TRUST = "skill_trust";
const ORIGINS = ["flag", "registry", "user", "workspace"] as const;

export interface Package extends Omit<SkillText, "instructions"> {
  /** Real and absolute. */
  readonly folder: string;
  /** Only a workspace's needs a person's trust: the agent, or whoever wrote the repository, can change it. */
  readonly origin: typeof ORIGINS[number];
}

export interface Catalog {
  readonly packages: ReadonlyMap<string, Package>;
  /** Each names a file, and why it was left out. */
  readonly skipped: readonly string[];
}

/** Where to look. `named` are the folders of `--skills`. */
export interface Search extends Pick<ProviderContext, "stateFolder" | "env"> {
  readonly workspace: string;
  readonly named?: readonly string[];
}

/** The Skill packages that a run can reach, as they are now. */
export function catalogOf({ run, settings, stateFolder, env }: ProviderContext): Promise<Catalog> {
  return discover({ workspace: run.workspace, named: settings.skills, stateFolder, env });
}

/** Of two with one name the first wins, so a workspace cannot replace a Skill that the user has. */
export async function discover(
  { workspace, named = [], stateFolder, env }: Search,
): Promise<Catalog> {
  const places: Record<Package["origin"], readonly string[]> = {
    flag: named,
    registry: [registryFolder(stateFolder)],
    user: userSkillFolders(env).filter((folder) => !isUnder(realPathOf(folder), workspace)),
    workspace: workspaceSkillFolders(workspace),
  };
  const packages = new Map<string, Package>();
  const skipped: string[] = [];
  for (const origin of ORIGINS) {
    for (const found of places[origin].flatMap((place) => [...skillFolders(place).take(SKILLS)])) {
      const folder = realPathOf(found);
      try {
        if (origin === "workspace" && !isUnder(folder, workspace)) {
          throw new Error("it is a link that leads out of the workspace");
        }
        const { instructions: _, ...about } = await readSkill(folder);
        const { name } = about;
        const other = BUILT_IN.has(name) ? "a built-in one" : packages.get(name)?.folder;
        if (other && other !== folder) throw new Error(`the name ${name} is taken by ${other}`);
        if (!other) packages.set(name, { ...about, folder, origin });
      } catch (error) {
        skipped.push(`Skipped ${join(found, SKILL_FILE)}: ${messageOf(error)}.`);
      }
    }
  }
  return { packages, skipped };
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
