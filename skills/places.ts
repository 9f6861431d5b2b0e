/** Where Skills are looked for. The launcher reads this too. */
import { join } from "node:path";
import { type Env, homeOf } from "../syscalls/kit/places.ts";

const USUAL = [".agents/skills", ".claude/skills"];

export function workspaceSkillFolders(workspace: string): string[] {
  return USUAL.map((folder) => join(workspace, folder));
}

export function userSkillFolders(env: Env): string[] {
  return USUAL.map((folder) => join(homeOf(env), folder));
}

export function registryFolder(stateFolder: string): string {
  return join(stateFolder, "skills");
}
