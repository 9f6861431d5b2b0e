/** A process's own Tool as a syscall. It needs no right itself; each call that it makes does. */
import { Buffer } from "node:buffer";
import { z } from "zod";
import {
  CallError,
  defineKernelSyscall,
  type ErrorCode,
  type KernelOperation,
  type OwnTool,
  type Syscall,
} from "../runtime/mod.ts";
import { checkArguments, type JsonObject } from "../syscalls/kit/json-schema.ts";
import { inputFor } from "../syscalls/rpc/arguments.ts";
import type { Ending, Pool } from "./sandbox.ts";
import { journalledWorld } from "./worlds.ts";

/** A guest cannot claim that an outcome is unknown: only the door can. */
const PASSED_ON: readonly ErrorCode[] = [
  "denied",
  "flow_denied",
  "budget_exhausted",
  "invalid_arguments",
  "not_found",
  "conflict",
  "timeout",
];

/** Calls on their first entry. */
const entering = new WeakSet<object>();

export function toolSyscall(
  pool: Pool,
  tool: OwnTool,
  load: (operation: KernelOperation) => Promise<Uint8Array>,
): Syscall {
  const { name, description, entry } = tool;
  const inputSchema = entry === undefined
    ? tool.inputSchema ?? { type: "object", additionalProperties: true }
    : undefined;
  let code: string | undefined;
  return defineKernelSyscall<JsonObject, unknown>({
    name,
    description,
    inputSchema,
    replay: true,
    flow: "none",
    input: inputSchema ? inputFor(inputSchema) : z.strictObject({ input: z.string().default("") }),
    plan: () => ({}),
    prepare: (_, operation) => void entering.add(operation),
    async perform(args, operation) {
      // A call that libos 0.1.0 began lacks this mark, and keeps the globals that it had.
      const firstGlobals = !operation.once("newGlobals", () => entering.has(operation));
      operation.taint(tool.label);
      checkArguments(tool.inputSchema, args);
      code ??= entry === undefined
        ? (await import("./source.ts")).compileSource(Buffer.from(await load(operation)).toString())
        : Buffer.from(await load(operation)).toString("base64");
      const job = entry === undefined
        ? { script: code, args, firstGlobals }
        : { plugin: code, entry, input: String(args.input) };
      const ending = await pool.run(job, journalledWorld(operation, { firstGlobals }));
      if ("result" in ending) return ending.result;
      throw new CallError(
        PASSED_ON.find((known) => known === ending.error.code) ?? "failed",
        describeFailure(ending),
      );
    },
  });
}

/** The error, the line of the Tool that it came from, and what the Tool had logged. */
export function describeFailure(
  { error, logs }: Extract<Ending, { error: unknown }>,
  source?: string,
): string {
  const line = /\btool:(\d+)/.exec(error.stack ?? "")?.[1];
  const quoted = line && source?.split("\n")[Number(line) - 1]?.trim().slice(0, 200);
  return [
    error.message.replace(/^Error: /, "") + (line ? ` (line ${line})` : ""),
    quoted && `  ${quoted}`,
    describeLogs(logs),
  ].filter(Boolean).join("\n");
}

export function describeLogs(logs: readonly string[]): string {
  return logs.length ? `It logged:\n${logs.slice(-30).join("\n")}` : "";
}
