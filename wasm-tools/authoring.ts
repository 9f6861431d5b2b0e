/** The Tools with which an agent writes, tests and removes Tools. */
import { isDeepStrictEqual } from "node:util";
import { z } from "zod";
import {
  CallError,
  changeExtensions,
  extensionsOf,
  findTool,
  type KernelOperation,
  messageOf,
  type OwnTool,
  type Run,
  type Syscall,
} from "../runtime/mod.ts";
import { defineStateSyscall } from "../syscalls/kit/state-syscall.ts";
import { jsonObject } from "../syscalls/kit/json-schema.ts";
import { describeFailure, describeLogs } from "./call.ts";
import { LIMITS } from "./protocol.ts";
import type { Pool } from "./sandbox.ts";
import { mockedWorld } from "./worlds.ts";

const toolNameSchema: z.ZodType<string> = z.string().regex(
  /^[\w-]{1,64}$/,
  "a name has up to 64 of A-Z a-z 0-9 _ -",
);

const test = z.strictObject({
  name: z.string().optional(),
  args: jsonObject.default({}),
  syscalls: jsonObject.optional().describe(
    "By name: what the syscall returns, or a list of what it returns in turn.",
  ),
  expect: z.unknown().optional().describe("The result."),
  throws: z.string().optional().describe("Text in the error."),
});

const input = z.strictObject({
  name: toolNameSchema,
  description: z.string().max(4000),
  source: z.string().describe(
    "TypeScript that exports `async function run(args, libos)`. No imports.",
  ),
  inputSchema: jsonObject.optional().describe("A JSON Schema for `args`."),
  tests: z.array(test).max(LIMITS.tests).optional(),
});

/** Adds Tools to a process, each in place of its own of that name. None can take a name from the Host. */
export function addTools(run: Run, process: string, added: readonly OwnTool[]): void {
  const { tools } = extensionsOf(run, process);
  const taken = added.find(({ name }) =>
    !tools.some((own) => own.name === name) && findTool(run, run.process(process), name)
  );
  if (taken) {
    throw new CallError(
      "conflict",
      `there is a Tool called ${taken.name} already; choose another name`,
    );
  }
  const all = [...tools.filter((own) => !added.some(({ name }) => name === own.name)), ...added];
  if (all.length > LIMITS.toolsPerProcess) {
    throw new CallError(
      "budget_exhausted",
      `a process may have ${LIMITS.toolsPerProcess} Tools of its own`,
    );
  }
  changeExtensions(run, process, { tools: all });
  for (const { name, code } of added) {
    run.state.record({ type: "note", topic: "tool", process, detail: { name, code } });
  }
}

export function authoringCalls(pool: Pool): Syscall[] {
  return [
    defineStateSyscall({
      name: "create_tool",
      description: "Write a Tool, or replace one of yours. It is registered if its tests pass.",
      input,
      skill: "tools",
      evolves: "tools",
      output: z.object({ name: z.string(), testsPassed: z.number() }),
      async perform({ name, description, source, inputSchema, tests = [] }, operation) {
        const { run, caller, label } = operation;
        const script = (await import("./source.ts")).compileSource(source);
        const loaded = await pool.run({ script, args: null }, mockedWorld({}, operation));
        if ("error" in loaded) {
          throw new CallError(
            "failed",
            `the source fails as it loads: ${describeFailure(loaded, source)}`,
          );
        }
        if (loaded.result !== "function") {
          throw new CallError("invalid_arguments", "`run` must be a function");
        }
        for (const [index, given] of tests.entries()) {
          const problem = await runTest(pool, script, source, given, operation).catch((error) => {
            operation.signal.throwIfAborted();
            return messageOf(error);
          });
          if (problem) {
            throw new CallError(
              "failed",
              `${name} was not registered: test ${given.name ?? index + 1} failed: ${problem}`,
            );
          }
        }
        addTools(run, caller.id, [{
          name,
          description,
          inputSchema,
          code: run.state.keep(source),
          label,
        }]);
        return { name, testsPassed: tests.length };
      },
      render: ({ name, testsPassed }) =>
        `Registered ${name}${
          testsPassed ? `; ${testsPassed} of ${testsPassed} tests passed` : ""
        }.`,
    }),
    defineStateSyscall({
      name: "remove_tool",
      description: "Remove a Tool of yours.",
      input: z.strictObject({ name: z.string() }),
      skill: "tools",
      evolves: "tools",
      perform: ({ name }, operation) =>
        operation.once("removed", () => {
          const { run, caller } = operation;
          const { tools } = extensionsOf(run, caller.id);
          if (!tools.some((tool) => tool.name === name)) {
            throw new CallError("not_found", `you have no Tool called ${name}`);
          }
          changeExtensions(run, caller.id, {
            tools: tools.filter((tool) => tool.name !== name),
          });
          return { removed: name };
        }),
    }),
  ];
}

/** What is wrong, or nothing if the test passes. */
async function runTest(
  pool: Pool,
  script: string,
  source: string,
  given: z.infer<typeof test>,
  operation: KernelOperation,
): Promise<string | undefined> {
  const ending = await pool.run(
    { script, args: given.args },
    mockedWorld(given.syscalls ?? {}, operation),
  );
  if ("error" in ending) {
    const expected = given.throws !== undefined &&
      `${ending.error.code} ${ending.error.message}`.includes(given.throws);
    return expected ? undefined : describeFailure(ending, source);
  }
  const shown = (value: unknown): string => JSON.stringify(value).slice(0, 2000);
  if (given.throws !== undefined) {
    return `it should throw "${given.throws}", but returned ${shown(ending.result)}`;
  }
  if (given.expect === undefined || isDeepStrictEqual(given.expect, ending.result)) {
    return undefined;
  }
  return `expected ${shown(given.expect)}, but got ${shown(ending.result)}\n${
    describeLogs(ending.logs)
  }`.trim();
}
