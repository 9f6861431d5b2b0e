import { Buffer } from "node:buffer";
import {
  CallError,
  changeExtensions,
  createObject,
  delegate,
  describeRule,
  FROM_OWNER,
  join,
  namedObject,
  outsiderFor,
  readRules,
  type Run,
} from "../../runtime/mod.ts";
import type { Image } from "./image.ts";

/** Gives a process an image's prompt, Skills, Tools and Objects, and its label. Its rights stay as they are. */
export function boot(run: Run, id: string, image: Image, more = ""): void {
  const { label = FROM_OWNER, skills = [] } = image;
  const stranger = outsiderFor(run, id, label);
  if (stranger) {
    throw new CallError("flow_denied", `the image ${image.name} holds data of ${stranger}`);
  }
  const process = run.process(id);
  run.processes.set(id, {
    ...process,
    image: image.name,
    skills,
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
