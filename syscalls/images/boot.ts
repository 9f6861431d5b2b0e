import { Buffer } from "node:buffer";
import { describeRule } from "../../runtime/authority/capability.ts";
import { readRules } from "../../runtime/authority/manifest.ts";
import { CallError } from "../../runtime/errors.ts";
import { FROM_OWNER, join } from "../../runtime/flow/label.ts";
import { createObject, namedObject } from "../../runtime/memory/object.ts";
import { outsiderFor } from "../../runtime/operation/deliver.ts";
import { changeBelongings } from "../../runtime/process/belongings.ts";
import { delegate } from "../../runtime/process/spawn.ts";
import type { Run } from "../../runtime/run/run.ts";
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
  changeBelongings(run, id, {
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
