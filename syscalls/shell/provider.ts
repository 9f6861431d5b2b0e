import { z } from "zod";
import { LOCAL } from "../../runtime/flow/label.ts";
import { defineSyscall, type Intent, type Receipt } from "../../runtime/operation/syscall.ts";
import type { ProviderFactory, Setup } from "../setup.ts";
import { labelWrites } from "./aftermath.ts";
import { type Admitted, inspectLine, planLine, resolveLine, scratchOf } from "./confine.ts";
import { LINE_CHARS } from "./line.ts";
import {
  type CommandResult,
  commandResult,
  DEFAULT_TIMEOUT_MS,
  runCommand,
} from "./run-command.ts";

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

export const shellProvider: ProviderFactory = (setup) => ({
  syscalls: [defineSyscall<z.infer<typeof input>, CommandResult, Admitted>({
    name: "run_command",
    description:
      "Run a shell command line, with no input. Each part must be allowed; variables and substitutions need the user's approval.",
    ...{ input, output: commandResult, yields: LOCAL, shownFor: "run" },
    plan: ({ command }, caller) => planLine(command, caller),
    resolve: ({ command }, operation) => resolveLine(setup, command, operation),
    inspect: ({ command }, operation) => inspectLine(setup, command, operation),
    perform: ({ timeoutMs = DEFAULT_TIMEOUT_MS }, operation) =>
      runCommand(setup, timeoutMs, operation),
    reconcile: (intent) => afterCrash(setup, intent),
    render: ({ exitCode, stdout, stderr, hint }) =>
      [stdout, stderr && `[stderr]\n${stderr}`, `[exit code ${exitCode}]`, hint].filter(Boolean)
        .map((part) => part!.replace(/\n$/, "")).join("\n"),
  })],
});

/** Nothing can prove what a command did. What it wrote is labelled, and its scratch folder goes. */
export async function afterCrash(
  setup: Setup,
  { run, operation }: Intent,
): Promise<Receipt<never>> {
  await labelWrites(run, operation);
  await Deno.remove(scratchOf(setup, operation), { recursive: true }).catch(() => {});
  return { outcome: "unknown" };
}
