/** The Skills that ship with libos, in `builtin/`. Each shows the Tools that name it as their `skill`. */
import type { Need, Syscall } from "../runtime/mod.ts";
import checkpoints from "./builtin/checkpoints/SKILL.md" with { type: "text" };
import git from "./builtin/git/SKILL.md" with { type: "text" };
import mcp from "./builtin/mcp/SKILL.md" with { type: "text" };
import memory from "./builtin/memory/SKILL.md" with { type: "text" };
import processes from "./builtin/processes/SKILL.md" with { type: "text" };
import pty from "./builtin/pty/SKILL.md" with { type: "text" };
import rights from "./builtin/rights/SKILL.md" with { type: "text" };
import skills from "./builtin/skills/SKILL.md" with { type: "text" };
import time from "./builtin/time/SKILL.md" with { type: "text" };
import tools from "./builtin/tools/SKILL.md" with { type: "text" };
import web from "./builtin/web/SKILL.md" with { type: "text" };
import { parsePlainSkill, type SkillText } from "./front-matter.ts";

const TEXTS = { git, web, tools, processes, memory, checkpoints, rights, time, mcp, pty, skills };

function evolving(what: string): Need {
  return { resource: `evolve:${what}`, right: "use" };
}

/**
 * What the Tools of a Skill are shown for, where it is offered before their code is loaded.
 * `undefined` stands for a Tool that needs no right.
 */
export const SHOWN_FOR: Readonly<Record<string, readonly Syscall["shownFor"][]>> = {
  git: ["git", { resource: "git:read", right: "use" }],
  web: ["net"],
  tools: [evolving("tools")],
  processes: [evolving("processes")],
  memory: [undefined],
  checkpoints: [evolving("checkpoints"), evolving("processes"), evolving("images")],
  rights: [undefined],
};

export const BUILT_IN: ReadonlyMap<string, SkillText> = new Map(
  Object.entries(TEXTS).map(([name, text]) => [name, parsePlainSkill(text, name)]),
);
