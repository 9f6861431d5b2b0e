import { join, normalize } from "node:path";
import { z } from "zod";
import {
  CallError,
  extensionsOf,
  isGuarded,
  judge,
  type Need,
  readFileLabels,
  subjectOf,
  workspacePath,
} from "../runtime/mod.ts";
import { requireText } from "../syscalls/files/read.ts";
import { chargeRead } from "../syscalls/kit/read-budget.ts";
import { defineStateSyscall } from "../syscalls/kit/state-syscall.ts";
import type { ProviderFactory } from "../syscalls/kit/context.ts";
import { activateSkill, load, toolSkills, unload } from "./activate.ts";
import { type Catalog, catalogOf, requireFolders } from "./catalog.ts";
import { userRequestFor } from "./commands.ts";
import { SKILL_FILE } from "./front-matter.ts";

/** The system prompt names this many packages. The rest are found with `list_skills`. */
const NAMED_IN_PROMPT = 60;

export const skillsProvider: ProviderFactory = (context) => {
  const { run } = context;

  const catalog = (): Promise<Catalog> => catalogOf(context);

  /** Names and descriptions of the packages that a process could load, and may be told of. */
  async function offered(process: string): Promise<[string, string][]> {
    const may = (need: Need, ...effects: string[]): boolean =>
      judge(subjectOf(run, process), need, new Map()).every(({ effect }) =>
        effect === "allow" || effects.includes(effect)
      );
    if (!may({ resource: "evolve:skills", right: "use" }, "ask")) return [];
    const named: [string, string][] = [];
    for (const found of (await catalog()).packages.values()) {
      const { name, description, folder, origin } = found;
      if (!found.modelInvocable && await userRequestFor(run, name) === undefined) continue;
      const file = join(folder, SKILL_FILE);
      const hidden = origin === "workspace" &&
        (!may({ resource: `file:${workspacePath(run.workspace, file)}`, right: "read" }) ||
          isGuarded((await readFileLabels(run.platform.store, run.manifests, file))(file)));
      if (!hidden) named.push([name, description]);
    }
    return named;
  }

  return {
    syscalls: [
      activateSkill(run, catalog),
      defineStateSyscall({
        name: "list_skills",
        description: "List the Skills, or those with `query` in their name or description.",
        input: z.strictObject({ query: z.string().default("") }),
        skill: "skills",
        plan: () => ({ sinks: [] }),
        perform: async ({ query }, { caller: { id } }) =>
          [...toolSkills(run, run.process(id)), ...await offered(id)]
            .filter((skill) => skill.join(" ").toLowerCase().includes(query.toLowerCase()))
            .map(([name, description]) => ({
              name,
              description,
              active: run.process(id).skills.includes(name),
            })),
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
      const builtIn = context.settings.allTools
        ? []
        : [...toolSkills(run, process)].map(([name, description]) => `${name} (${description})`);
      const packages = await offered(process.id);
      return [
        builtIn.length > 0 &&
        `More Tools come with these Skills; load one with activate_skill: ${builtIn.join("; ")}.`,
        packages.length > 0 &&
        "Load one of these Skills with activate_skill when the work fits it:",
        ...packages.slice(0, NAMED_IN_PROMPT).map(([name, description]) =>
          `- ${name}: ${description}`
        ),
        packages.length > NAMED_IN_PROMPT && "There are more: use list_skills.",
      ].filter(Boolean).join("\n");
    },
  };
};
