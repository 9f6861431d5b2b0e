import { join as joinPath } from "node:path";
import { z } from "zod";
import {
  admissibleTools,
  callableTools,
  CallError,
  changeExtensions,
  extensionsOf,
  findTool,
  FROM_OWNER,
  isGuarded,
  type KernelOperation,
  type Label,
  lineage,
  messageOf,
  type Need,
  optionalNeed,
  type Process,
  ROOT,
  type Run,
  type Syscall,
  workspacePath,
} from "../runtime/mod.ts";
import { type Bundle, bundledTools, readBundle } from "../syscalls/kit/bundle.ts";
import { defineStateSyscall } from "../syscalls/kit/state-syscall.ts";
import { decodeFile } from "../syscalls/kit/text.ts";
import { declarationOf } from "../wasm-tools/declarations.ts";
import { BUILT_IN, SHOWN_FOR } from "./builtin.ts";
import { type Catalog, type Package, setTrust, trustedHash } from "./catalog.ts";
import { userRequestFor } from "./commands.ts";
import { parseSkill, SKILL_FILE } from "./front-matter.ts";

const FILES_NAMED = 100;
/** Claude Code puts the output of such a command in its place. */
const RUNS_INLINE = /(^|\s)!`[^`\n]+`/;
/** These change the agent itself, which a Tool has little use for. */
const UNDECLARED = ["tools", "skills", "checkpoints", "rights"];

export interface Loaded extends Package {
  readonly bundle: Bundle;
  readonly labelOf: (file: string) => Label;
}

/** A Skill that only shows Tools needs no allow rule: each of them is admitted by itself. */
export function needsOfSkill(run: Run, process: string, name: string, onlyShows: boolean): Need[] {
  if (onlyShows) return optionalNeed(run, process, `skill:${name}`, "screened");
  return [
    { resource: "evolve:skills", right: "use" },
    ...optionalNeed(run, process, `skill:${name}`),
  ];
}

/** The Skills that stand for Tools which this process could use: built-in ones, and large MCP servers. */
export function toolSkills(run: Run, process: Process): Map<string, string> {
  // Under an image all the code is loaded, and its table may lack what would be announced.
  const hasTable = lineage(run, process.id).some(({ tools }) => tools);
  const announced = Object.entries(hasTable ? {} : SHOWN_FOR).flatMap(([name, needs]) =>
    needs.map((shownFor) => ({ name, skill: name, shownFor }))
  );
  const groups = Map.groupBy(
    admissibleTools(run, process, [...announced, ...callableTools(run, process)])
      .filter(({ skill }) => skill),
    ({ skill }) => skill!,
  );
  const described = new Map<string, string>();
  for (const [name, { length }] of groups) {
    described.set(name, BUILT_IN.get(name)?.description ?? `${length} more Tools`);
  }
  return described;
}

/** Reads a package as it is now. Files of the workspace that the rules or their labels hold back are left out. */
export async function load(found: Package, operation: KernelOperation): Promise<Loaded> {
  let bundle: Bundle;
  try {
    bundle = readBundle(found.folder);
  } catch (error) {
    throw new CallError("failed", `the Skill ${found.name} cannot be loaded: ${messageOf(error)}`);
  }
  const labels = await operation.fileLabels(found.folder);
  const labelOf = (file: string): Label => {
    const label = labels(joinPath(found.folder, file));
    return found.origin === "workspace" || isGuarded(label) ? label : FROM_OWNER;
  };
  const readable = ([file]: [string, unknown]): boolean =>
    operation.permits({
      resource: `file:${workspacePath(operation.run.workspace, joinPath(found.folder, file))}`,
      right: "read",
      mode: "screened",
    }) !== "deny";
  return {
    ...found,
    labelOf,
    bundle: { ...bundle, files: new Map(bundle.files.entries().filter(readable)) },
  };
}

export function activateSkill(run: Run, catalog: () => Promise<Catalog>): Syscall {
  const isOwn = (name: string, process: string): boolean =>
    BUILT_IN.has(name) ||
    (toolSkills(run, run.process(process)).has(name) &&
      !extensionsOf(run, process).packages.some((active) => active.name === name));
  return defineStateSyscall<{ name: string }, { name: string; instructions: string }, Loaded>({
    name: "activate_skill",
    description: "Load a Skill: its instructions, and its Tools.",
    input: z.strictObject({ name: z.string() }),
    output: z.object({ name: z.string(), instructions: z.string() }),
    plan: ({ name }, caller) => ({
      sinks: [],
      needs: needsOfSkill(run, caller.id, name, isOwn(name, caller.id)),
    }),
    async resolve({ name }, { caller }) {
      const found = isOwn(name, caller.id) ? undefined : (await catalog()).packages.get(name);
      if (found?.origin !== "workspace") return {};
      return {
        needs: [{
          resource: `file:${workspacePath(run.workspace, joinPath(found.folder, SKILL_FILE))}`,
          right: "read",
        }],
      };
    },
    async inspect({ name }, operation) {
      if (isOwn(name, operation.caller.id)) return {};
      const found = (await catalog()).packages.get(name);
      if (!found) throw new CallError("not_found", `there is no Skill "${name}"`);
      const calledByUser = operation.caller.id === ROOT && run.root.program.type === "call";
      if (!found.modelInvocable && !calledByUser && await userRequestFor(run, name) === undefined) {
        throw new CallError("denied", `only the user can start the Skill ${name}, by /${name}`);
      }
      const target = await load(found, operation);
      const { hash, files } = target.bundle;
      const trusted = found.origin === "workspace"
        ? await trustedHash(run.platform.store, found.folder)
        : hash;
      const text = (): string =>
        `${decodeFile(files.get(SKILL_FILE) ?? new Uint8Array())?.text}\n\nIts files: ${
          [...files.keys()].join(", ")
        }`;
      const doubt = trusted ? "has changed since you trusted it" : "is not trusted yet";
      return {
        target,
        version: hash,
        envelope: { readBytes: files.get(SKILL_FILE)?.length ?? 0 },
        preview: () => ({ format: "text", text: text() }),
        confirm: trusted === hash
          ? undefined
          : `the workspace's Skill ${name} ${doubt} (libos skills trust ${name})`,
      };
    },
    async perform({ name }, operation) {
      const { caller: { id }, target } = operation;
      const instructions = target
        ? await takeIn(target, operation)
        : builtInText(run, run.process(id), name);
      const process = run.process(id);
      // A package comes with the Tools that read its files.
      run.processes.set(id, {
        ...process,
        skills: [...new Set([...process.skills, name, ...target ? ["skills"] : []])],
      });
      return { name, instructions };
    },
    render: ({ name, instructions }) => ({ text: instructions, skill: name }),
  });
}

function builtInText(run: Run, process: Process, name: string): string {
  const tools = admissibleTools(run, process, callableTools(run, process));
  const own = tools.filter(({ skill }) => skill === name).map((tool) => tool.name);
  const declared = (name === "tools" ? tools : []).filter(({ skill }) =>
    !UNDECLARED.includes(skill ?? "")
  ).map((tool) => `  ${declarationOf(tool)}`);
  return [
    BUILT_IN.get(name)?.instructions,
    name === "tools" && `interface Libos {\n${declared.join("\n")}\n}`,
    own.length
      ? `You now have these Tools: ${own.join(", ")}.`
      : "Your rights allow none of its Tools.",
  ].filter(Boolean).join("\n\n");
}

async function takeIn(
  { name, folder, origin, bundle, labelOf, compatibility, ignoredKeys }: Loaded,
  operation: KernelOperation,
): Promise<string> {
  const { run, caller: { id } } = operation;
  for (const file of bundle.files.keys()) {
    if (file === SKILL_FILE || /^tools\/|\.wasm$/.test(file)) operation.taint(labelOf(file));
  }
  if (isGuarded(operation.label) && !isGuarded(run.process(id).label)) {
    throw new CallError("flow_denied", `the Skill ${name} is labelled`);
  }
  const { instructions } = await parseSkill(
    decodeFile(bundle.files.get(SKILL_FILE) ?? new Uint8Array())?.text ?? "",
    name,
  );
  const { tools, skipped } = await bundledTools(bundle, operation.label);
  const { addTools } = await import("../wasm-tools/authoring.ts");
  if (origin === "workspace") await setTrust(run.platform.store, folder, bundle.hash);
  unload(run, id, name);
  for (const { code } of tools) run.state.keep(code);
  addTools(run, id, tools.map(({ tool }) => ({ ...tool, skill: name })));
  changeExtensions(run, id, {
    packages: [...extensionsOf(run, id).packages, { name, hash: bundle.hash }],
  });
  operation.note("skill", { name, hash: bundle.hash });
  const files = [...bundle.files.keys()].filter((file) => file !== SKILL_FILE);
  const callable = tools.map(({ tool }) => tool.name).filter((name) =>
    findTool(run, run.process(id), name)
  );
  if (ignoredKeys) {
    const keys = ignoredKeys.join(", ");
    const message = `The Skill ${name} sets ${keys}, which libos ignores. The run's rules apply.`;
    run.emit({ type: "notice", message });
  }
  return [
    fillIn(instructions, folder, await userRequestFor(run, name)),
    compatibility && `It needs: ${compatibility}`,
    `Its folder is ${folder}. Its paths start there, so run its scripts by their whole path.`,
    files.length > 0 &&
    `Read these with read_skill_file: ${files.slice(0, FILES_NAMED).join(", ")}${
      files.length > FILES_NAMED ? ", …" : ""
    }`,
    callable.length > 0 && `You now have these Tools: ${callable.join(", ")}.`,
    callable.length < tools.length && "Your image leaves out Tools of this Skill.",
    RUNS_INLINE.test(instructions) &&
    "Its !`COMMAND` lines were not run. Run any that you need yourself.",
    ...skipped.map((problem) => `Skipped ${problem}`),
  ].filter(Boolean).join("\n\n");
}

/** Puts a Skill's folder, and the words that the user gave with its command, in their places. */
function fillIn(instructions: string, folder: string, request: string | undefined): string {
  const words = request?.split(/\s+/) ?? [];
  return instructions.replace(
    /\$\{(?:CLAUDE_)?SKILL_DIR\}|\{baseDir\}|(\$ARGUMENTS)(?:\[(\d+)\])?/g,
    (written, isArguments?: string, index?: string) => {
      if (!isArguments) return folder;
      if (request === undefined) return written;
      return index === undefined ? request : words[Number(index)] ?? "";
    },
  );
}

/** Takes a Skill and the Tools that it brought from a process. */
export function unload(run: Run, id: string, name: string): void {
  const [process, { tools, packages }] = [run.process(id), extensionsOf(run, id)];
  run.processes.set(id, { ...process, skills: process.skills.filter((skill) => skill !== name) });
  changeExtensions(run, id, {
    tools: tools.filter(({ skill }) => skill !== name),
    packages: packages.filter((active) => active.name !== name),
  });
}
