/** Between files and Objects, and from background calls into them, without passing through a model. */
import { z } from "zod";
import {
  CallError,
  changeExtensions,
  defineKernelSyscall,
  extensionsOf,
  findTool,
  forModel,
  handObjects,
  hasExited,
  heldObject,
  join,
  noSuchTool,
  outsiderFor,
  requireObject,
  resultOf,
  type Source,
  spawnProcess,
  type Syscall,
} from "../../runtime/mod.ts";
import { type Located, locateFile, pathSchema, planFile } from "../files/locate.ts";
import { readLabelled, requireText, sizeOf } from "../files/read.ts";
import { noteSeen } from "../files/seen.ts";
import { writer } from "../files/write.ts";
import { defineStateSyscall } from "../kit/state-syscall.ts";
import { chargeRead } from "../kit/read-budget.ts";
import { jsonObject } from "../kit/json-schema.ts";
import { descendant } from "../process/children.ts";
import type { ProviderContext } from "../kit/context.ts";
import { handle, isOpenTo, objectName, saveObject } from "./objects.ts";

export function transferCalls(context: ProviderContext): Syscall[] {
  return [
    defineKernelSyscall<{ path: string; name?: string }, { id: string }, Located>({
      name: "file_to_object",
      description:
        "Copy a text file into an Object, which takes its label, without reading it yourself.",
      input: z.strictObject({ path: pathSchema(context), name: objectName.optional() }),
      skill: "memory",
      flow: "none",
      mutates: false,
      independent: false,
      shownFor: "read",
      plan: ({ path }, caller) => planFile(caller, path, ["read"]),
      resolve: ({ path }, { caller }) => locateFile(context, caller, path, ["read"]),
      inspect: (_, { target }) => ({ envelope: { readBytes: sizeOf(target) } }),
      async perform({ name }, operation) {
        const { run, caller, target } = operation;
        let { label } = operation;
        const sources: Source[] = [...operation.sources];
        const { bytes, hash } = await readLabelled(target, {
          caller,
          fileLabels: (root) => operation.fileLabels(root),
          taint(more, source) {
            label = join(label, more);
            if (source) sources.push(source);
          },
        });
        chargeRead(operation, bytes.length);
        noteSeen(run, caller.id, target.real, `file:${hash}`);
        const stranger = outsiderFor(run, caller.id, label);
        if (stranger) {
          throw new CallError("flow_denied", `this process may not receive data of ${stranger}`);
        }
        return saveObject(operation, {
          text: requireText(bytes, target.shown).text,
          name,
          label,
          sources,
        });
      },
    }),
    writer(context, {
      name: "object_to_file",
      description: "Write an Object to a file, which takes its label.",
      input: z.strictObject({ id: handle, path: pathSchema(context) }),
      skill: "memory",
      rights: ["write"],
      verb: "Wrote",
      carries: ({ id }, { run, caller }) => requireObject(run, caller.id, id).label,
      make: async ({ id }, _file, _found, { run, caller }) =>
        (await run.state.payloads([requireObject(run, caller.id, id).versions.at(-1)!.payload]))[0],
    }),
    defineStateSyscall({
      name: "start_task",
      description:
        "Make one Tool call in the background, under your rights. `finish_task` gives its result as an Object.",
      input: z.strictObject({ tool: z.string(), args: jsonObject.default({}) }),
      skill: "memory",
      evolves: "processes",
      plan: () => ({ sinks: [], envelope: { processes: 1 } }),
      perform: ({ tool, args }, operation) =>
        operation.once("task", () => {
          const { run, caller, label, sources } = operation;
          if (!findTool(run, run.process(caller.id), tool)) {
            throw noSuchTool(run, run.process(caller.id), tool);
          }
          const { id } = spawnProcess(run, caller.id, {
            program: { type: "call", tool, args: run.state.keep(JSON.stringify(args)) },
            label,
            sources,
          });
          changeExtensions(run, id, extensionsOf(run, caller.id));
          handObjects(
            run,
            caller.id,
            id,
            run.objects.values().map((object) => object.id).filter((held) =>
              heldObject(run, caller.id, held)
            ).toArray(),
          );
          return { task: id };
        }),
    }),
    defineStateSyscall({
      name: "finish_task",
      description: "Wait for a task, and keep its result as an Object.",
      input: z.strictObject({ task: z.string(), name: objectName.optional() }),
      skill: "memory",
      shownFor: { resource: "evolve:processes", right: "use" } as const,
      plan: () => ({ sinks: [] }),
      async perform({ task, name }, operation) {
        const { run } = operation;
        const process = descendant(operation, task);
        if (!hasExited(process)) operation.suspend({ on: "event" });
        const reply = forModel(
          process.program.type === "call"
            ? findTool(run, process, process.program.tool)
            : undefined,
          (await resultOf(run, task))!,
        );
        const text = reply.ok ? reply.result.text : reply.error.message;
        const label = join(operation.label, process.label);
        const { id } = operation.once(
          "object",
          () => saveObject(operation, { text, name, label, sources: process.sources }),
        );
        return { id, ok: isOpenTo(operation, label) ? reply.ok : undefined };
      },
    }),
  ];
}
