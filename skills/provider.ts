import { join, normalize } from "node:path";
import { z } from "zod";
import {
  admissibleTools,
  CallError,
  extensionsOf,
  fileLabelsOf,
  findTool,
  isGuarded,
  judge,
  type Need,
  type Process,
  subjectOf,
  workspacePath,
} from "../runtime/mod.ts";
import { requireText } from "../syscalls/files/read.ts";
import { chargeRead } from "../syscalls/kit/read-budget.ts";
import { defineStateSyscall } from "../syscalls/kit/state-syscall.ts";
import type { ProviderFactory } from "../syscalls/kit/context.ts";
import { activateSkill, load, needsOfSkill, toolSkills, unload } from "./activate.ts";
import { type Catalog, catalogOf, type Package, requireFolders } from "./catalog.ts";
import { userRequestFor } from "./commands.ts";
import { SKILL_FILE } from "./front-matter.ts";

/** The system prompt names this many packages. The rest are found with `list_skills`. */
const NAMED_IN_PROMPT = 60;

type Offered = Pick<Package, "name" | "description">;

export const skillsProvider: ProviderFactory = (context) => {
  const { run } = context;

  const catalog = (): Promise<Catalog> => catalogOf(context);

  function mayLoad(process: string, name: string, onlyShows: boolean): boolean {
    const subject = subjectOf(run, process);
    return needsOfSkill(run, process, name, onlyShows)
      .flatMap((need) => judge(subject, need, new Map()))
      .every(({ effect }) => effect !== "deny");
  }

  /** The Skills that would show a process more Tools. */
  function offeredTools(process: Process): Offered[] {
    return [...toolSkills(run, process)].map(([name, description]) => ({ name, description }))
      .filter(({ name }) => mayLoad(process.id, name, true));
  }

  /** The packages that a process could load, and may be told of. */
  async function offeredPackages(process: string): Promise<Offered[]> {
    const offered: Offered[] = [];
    for (const found of (await catalog()).packages.values()) {
      const { name, description } = found;
      if (!mayLoad(process, name, false) || await isHidden(process, found)) continue;
      if (found.modelInvocable || await userRequestFor(run, name) !== undefined) {
        offered.push({ name, description });
      }
    }
    return offered;
  }

  async function isHidden(process: string, { origin, folder }: Package): Promise<boolean> {
    if (origin !== "workspace") return false;
    const file = join(folder, SKILL_FILE);
    const need: Need = { resource: `file:${workspacePath(run.workspace, file)}`, right: "read" };
    return judge(subjectOf(run, process), need, new Map()).some(({ effect }) =>
      effect !== "allow"
    ) ||
      isGuarded((await fileLabelsOf(run, file, { isFile: true }))(file));
  }

  const activate = activateSkill(run, catalog);

  return {
    syscalls: [
      activate,
      defineStateSyscall({
        name: "list_skills",
        description: "List the Skills, or those with `query` in their name or description.",
        input: z.strictObject({ query: z.string().default("") }),
        skill: "skills",
        plan: () => ({ sinks: [] }),
        async perform({ query }, { caller }) {
          const process = run.process(caller.id);
          return [...offeredTools(process), ...await offeredPackages(process.id)]
            .filter(({ name, description }) =>
              `${name} ${description}`.toLowerCase().includes(query.toLowerCase())
            )
            .map((skill) => ({ ...skill, active: process.skills.includes(skill.name) }));
        },
      }),
      defineStateSyscall({
        name: "read_skill_file",
        description: "Read a file of an active Skill.",
        input: z.strictObject({ name: z.string(), path: z.string() }),
        output: z.object({ content: z.string() }),
        skill: "skills",
        evolves: "skills",
        plan: () => ({ sinks: [] }),
        async perform({ name, path }, operation) {
          const active = extensionsOf(run, operation.caller.id).packages.find((skill) =>
            skill.name === name
          );
          const found = active && (await catalog()).packages.get(name);
          if (!found) throw new CallError("not_found", `the Skill ${name} is not active`);
          const { bundle, labelOf } = await load(found, operation);
          if (bundle.hash !== active.hash) {
            throw new CallError("conflict", `the Skill ${name} has changed; activate it again`);
          }
          const bytes = bundle.files.get(normalize(path));
          if (!bytes) throw new CallError("not_found", `the Skill ${name} has no file ${path}`);
          operation.taint(labelOf(normalize(path)));
          chargeRead(operation, bytes.length);
          return { content: requireText(bytes, path).text };
        },
        render: ({ content }) => content,
      }),
      defineStateSyscall({
        name: "unload_skill",
        description: "Put a Skill and its Tools away.",
        input: z.strictObject({ name: z.string() }),
        skill: "skills",
        plan: () => ({ sinks: [] }),
        perform({ name }, { caller }) {
          unload(run, caller.id, name);
          return { unloaded: name };
        },
      }),
    ],
    check: () => requireFolders(context.settings.skills),
    async open() {
      if (run.root.program.type !== "agent") return;
      for (const message of (await catalog()).skipped) run.emit({ type: "notice", message });
    },
    async prompt(process) {
      const canLoad = findTool(run, process, activate.name) &&
        admissibleTools(run, process, [activate]).length > 0;
      if (!canLoad) return undefined;
      const builtIn = (context.settings.allTools ? [] : offeredTools(process))
        .map(({ name, description }) => `${name} (${description})`);
      const packages = (await offeredPackages(process.id))
        .map(({ name, description }) => `- ${name}: ${description}`);
      return [
        builtIn.length > 0 &&
        `More Tools come with these Skills; load one with activate_skill: ${builtIn.join("; ")}.`,
        packages.length > 0 &&
        "Load one of these Skills with activate_skill when the work fits it:",
        ...packages.slice(0, NAMED_IN_PROMPT),
        packages.length > NAMED_IN_PROMPT && "There are more: use list_skills.",
      ].filter(Boolean).join("\n");
    },
  };
};
