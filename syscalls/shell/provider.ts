import { z } from "zod";
import { defineKernelSyscall, LOCAL } from "../../runtime/mod.ts";
import type { ProviderFactory } from "../kit/context.ts";
import type { Admitted } from "./confine.ts";
import { LINE_CHARS } from "./line.ts";
import { planLine } from "./plan.ts";

const confinement = () => import("./confine.ts");

const DEFAULT_TIMEOUT_MS = 120_000;
const LONGEST_TIMEOUT_MS = 24 * 60 * 60 * 1000;

export const commandSchema: z.ZodType<string> = z.string().refine(
  (text) => text.trim() !== "" && text.length <= LINE_CHARS && !text.includes("\0"),
  `a command has 1 to ${LINE_CHARS} characters, and no NUL`,
);

const input = z.strictObject({
  command: commandSchema,
  timeoutMs: z.number().int().min(1).max(LONGEST_TIMEOUT_MS).optional().describe(
    `Default ${DEFAULT_TIMEOUT_MS}.`,
  ),
});

const commandResult = z.object({
  exitCode: z.number(),
  stdout: z.string(),
  stderr: z.string(),
  hint: z.string().optional().describe("What the sandbox stopped, and which rule would help."),
});
export type CommandResult = z.infer<typeof commandResult>;

export const shellProvider: ProviderFactory = (context) => ({
  syscalls: [defineKernelSyscall<z.infer<typeof input>, CommandResult, Admitted>({
    name: "run_command",
    description:
      "Run a shell command line, with no input. Each part must be allowed; variables and substitutions need the user's approval.",
    ...{ input, output: commandResult, yields: LOCAL, shownFor: "run" },
    plan: ({ command }, caller) => planLine(command, caller),
    resolve: async ({ command }, operation) =>
      (await confinement()).resolveLine(context, command, operation),
    inspect: async ({ command }, operation) =>
      (await confinement()).inspectLine(context, command, operation),
    perform: async ({ timeoutMs = DEFAULT_TIMEOUT_MS }, operation) =>
      (await import("./run-command.ts")).runCommand(context, timeoutMs, operation),
    reconcile: async (intent) => (await confinement()).afterCrash(context, intent),
    render: ({ exitCode, stdout, stderr, hint }) =>
      [stdout, stderr && `[stderr]\n${stderr}`, `[exit code ${exitCode}]`, hint].filter(Boolean)
        .map((part) => part!.replace(/\n$/, "")).join("\n"),
  })],
});
