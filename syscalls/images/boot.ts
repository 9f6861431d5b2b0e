import { Buffer } from "node:buffer";
import {
  callableTools,
  CallError,
  changeExtensions,
  createObject,
  delegate,
  describeRule,
  findTool,
  FROM_OWNER,
  join,
  namedObject,
  outsiderFor,
  type Process,
  readRules,
  type Run,
} from "../../runtime/mod.ts";
import { nearest } from "../kit/nearest.ts";
import { configured } from "./configure.ts";
import type { Image } from "./image.ts";

/** Gives a process an image's settings, Skills, Tools, Objects and label. Its rights stay as they are. */
export function boot(run: Run, id: string, image: Image, more = ""): void {
  const { label = FROM_OWNER, skills = [] } = image;
  const stranger = outsiderFor(run, id, label);
  if (stranger) {
    throw new CallError("flow_denied", `the image ${image.name} holds data of ${stranger}`);
  }
  const process = run.processes.set(id, configured(run.process(id), image));
  run.processes.set(id, {
    ...process,
    image: image.name,
    skills: [...new Set([...skills, ...unreachableSkills(run, process)])],
    label: join(process.label, label),
  });
  const prompt = [image.prompt, more].filter(Boolean).join("\n\n");
  const tools = (image.tools ?? []).map(({ bytes, ...tool }) => ({
    ...tool,
    code: run.state.keep(Buffer.from(bytes, "base64")),
  }));
  changeExtensions(run, id, {
    tools,
    packages: [],
    prompt: prompt ? run.state.keep(prompt) : undefined,
  });
  for (const { name, text } of image.objects ?? []) {
    if (!namedObject(run, id, name)) createObject(run, id, { name, text, label, sources: [] });
  }
  run.state.record({ type: "note", topic: "boot", process: id, detail: { image: image.name } });
  for (const slip of slipsIn(run, image)) {
    run.emit({ type: "notice", message: `The image ${image.name} ${slip}` });
  }
  const lacking = readRules(image.requires ?? {}, "allow", run.workspace, run.now()).filter(
    (rule) => {
      try {
        return !delegate(run, id, [rule]);
      } catch {
        return true;
      }
    },
  );
  if (lacking.length > 0) {
    run.emit({
      type: "notice",
      message: `The image ${image.name} expects rights that it was not given: ${
        lacking.map(describeRule).join("; ")
      }`,
    });
  }
}

/** Names that look mistyped. Any other may be a Tool that a server or a Skill brings later. */
function slipsIn(run: Run, { callable = [], skills = [] }: Image): string[] {
  const syscalls = run.bindings.providers.flatMap(({ syscalls = [] }) => syscalls);
  const among = (what: string, given: readonly string[], known: readonly string[]): string[] =>
    given.filter((name) => !name.includes("*") && !known.includes(name)).flatMap((name) => {
      const { word, slip } = nearest(name, known);
      return slip ? `names no ${what} "${name}". Did you mean "${word}"?` : [];
    });
  return [
    ...among("Tool", callable, syscalls.map(({ name }) => name)),
    ...among("built-in Skill", skills, syscalls.flatMap(({ skill }) => skill ?? [])),
  ];
}

/** A table without `activate_skill` would hold Tools that its model can never be shown. */
function unreachableSkills(run: Run, process: Process): string[] {
  if (findTool(run, process, "activate_skill")) return [];
  return callableTools(run, process).flatMap(({ skill }) => skill ?? []);
}
