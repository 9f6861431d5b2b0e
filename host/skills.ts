/** The Skill registry, on the Host's authority. */
import { join, resolve } from "node:path";
import { HostError, messageOf } from "../runtime/errors.ts";
import { BUILT_IN } from "../skills/builtin.ts";
import {
  type Catalog,
  discover,
  type Package,
  readSkill,
  requireFolders,
  setTrust,
  skillFolders,
  trustedHash,
} from "../skills/catalog.ts";
import { registryFolder } from "../skills/places.ts";
import { type Bundle, readBundle, writeBundle } from "../syscalls/kit/bundle.ts";
import { realPathOf, workspaceOf } from "../syscalls/kit/places.ts";
import type { Host } from "./host.ts";
import type { RunOptions } from "./start.ts";

/** Where a run would look for Skills, besides the registry and the user's own folders. */
export type SkillSearch = Pick<RunOptions, "workspace" | "skills">;

export interface ListedSkill {
  readonly name: string;
  readonly description: string;
  /** Its folder, or `builtin`. */
  readonly source: string;
  readonly origin: Package["origin"] | "builtin";
}

export interface ShownSkill extends Omit<ListedSkill, "origin"> {
  readonly instructions: string;
  /** These three are absent for a built-in Skill. */
  readonly hash?: string;
  readonly trusted?: boolean;
  readonly files?: readonly string[];
}

/** The Skills that a run would find. A package that cannot be read is named in a warning. */
export async function listSkills(host: Host, search: SkillSearch): Promise<ListedSkill[]> {
  const { packages, skipped } = await catalogOf(host, search);
  for (const problem of skipped) host.warn(problem);
  return [
    ...packages.values().map(({ name, description, folder, origin }): ListedSkill => {
      return { name, description, source: folder, origin };
    }),
    ...BUILT_IN.values().map(({ name, description }): ListedSkill => {
      return { name, description, source: "builtin", origin: "builtin" };
    }),
  ];
}

export async function showSkill(
  host: Host,
  name: string,
  search: SkillSearch,
): Promise<ShownSkill> {
  const builtIn = BUILT_IN.get(name);
  if (builtIn) return { ...builtIn, source: "builtin" };
  const { folder, origin } = await packageNamed(host, name, search);
  const text = await readSkill(folder);
  const { hash, files } = bundleOf(folder);
  const trusted = origin !== "workspace" || await trustedHash(host.store, folder) === hash;
  return { ...text, source: folder, hash, trusted, files: [...files.keys()] };
}

/** Copies a Skill, or a folder of them, into the registry. If one cannot be read, none is added. */
export async function addSkills(
  host: Host,
  path: string,
): Promise<{ name: string; hash: string }[]> {
  const found: { name: string; bundle: Bundle }[] = [];
  for (const folder of skillFolders(resolve(path.replace(/\/?SKILL\.md$/, "") || "."))) {
    const { name } = await Promise.try(readSkill, realPathOf(folder)).catch((error) => {
      throw new HostError("usage", `Cannot add ${join(folder, "SKILL.md")}: ${messageOf(error)}.`);
    });
    if (BUILT_IN.has(name)) {
      throw new HostError("usage", `Cannot add ${folder}: a built-in Skill is called ${name}.`);
    }
    found.push({ name, bundle: bundleOf(folder) });
  }
  if (found.length === 0) {
    throw new HostError("usage", `There is no SKILL.md in ${path}, or in the folders in it.`);
  }
  const registry = registryFolder(host.stateFolder);
  for (const { name, bundle } of found) {
    const draft = join(registry, `.${crypto.randomUUID()}`);
    writeBundle(bundle, draft);
    await Deno.remove(join(registry, name), { recursive: true }).catch(() => {});
    await Deno.rename(draft, join(registry, name));
  }
  return found.map(({ name, bundle }) => ({ name, hash: bundle.hash }));
}

/** Trusts a workspace's Skill as it is now. Returns the hash that the trust holds for. */
export async function trustSkill(host: Host, name: string, search: SkillSearch): Promise<string> {
  const { folder } = await packageNamed(host, name, search);
  const { hash } = bundleOf(folder);
  await setTrust(host.store, folder, hash);
  return hash;
}

/** Ends a Skill's trust. Its files are removed only if they are the registry's. */
export async function removeSkill(host: Host, name: string, search: SkillSearch): Promise<Package> {
  const found = await packageNamed(host, name, search);
  await setTrust(host.store, found.folder, undefined);
  if (found.origin === "registry") await Deno.remove(found.folder, { recursive: true });
  return found;
}

function catalogOf(
  { stateFolder, env }: Host,
  { workspace, skills }: SkillSearch,
): Promise<Catalog> {
  requireFolders(skills);
  const named = skills?.map((path) => resolve(path));
  return discover({ workspace: workspaceOf(workspace), named, stateFolder, env });
}

async function packageNamed(host: Host, name: string, search: SkillSearch): Promise<Package> {
  const found = (await catalogOf(host, search)).packages.get(name);
  if (found) return found;
  throw new HostError("usage", `There is no Skill package "${name}". See: libos skills list`);
}

function bundleOf(folder: string): Bundle {
  try {
    return readBundle(folder);
  } catch (error) {
    throw new HostError("usage", `Cannot use the Skill in ${folder}: ${messageOf(error)}.`);
  }
}
