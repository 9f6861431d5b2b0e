/** The result of a command, and how a model reads it. */
import { z } from "zod";
import type { Report } from "./state.ts";
import type { Rendered } from "../../runtime/mod.ts";

const paths = z.array(z.string()).readonly();

export interface CommandResult {
  /** Absent while it runs in the background. */
  readonly exitCode?: number;
  readonly stdout: string;
  readonly stderr: string;
  readonly id?: string;
  readonly changed?: readonly string[];
  readonly deleted?: readonly string[];
  readonly refused?: readonly string[];
  readonly temporary?: readonly string[];
  readonly hint?: string;
}

export const commandResult: z.ZodType<CommandResult> = z.object({
  exitCode: z.number().optional().describe("Absent while it runs in the background."),
  stdout: z.string(),
  stderr: z.string(),
  id: z.string().optional().describe("Of a command in the background."),
  changed: paths.optional().describe(
    "What landed, up to 50 paths. A slash ends a folder that stands for its files.",
  ),
  deleted: paths.optional().describe("Those of them that are gone."),
  refused: paths.optional().describe("What did not land."),
  temporary: paths.optional().describe(
    "Ignored output that only later commands and read_file see.",
  ),
  hint: z.string().optional().describe("What the sandbox stopped, and which rule would help."),
});

export function withChanges(
  result: CommandResult,
  { changed, deleted, refused, temporary, notes }: Report & { temporary: readonly string[] },
): CommandResult {
  const hint = [...notes, result.hint].filter(Boolean).join("\n");
  return {
    ...result,
    changed,
    refused,
    ...deleted.length > 0 && { deleted },
    ...temporary.length > 0 && { temporary },
    ...hint && { hint },
  };
}

/** A name with a line break in it must not pass for a line of ours. */
export function listOf(names: readonly string[]): string {
  return names.map((name) => /\p{Cc}/u.test(name) ? JSON.stringify(name) : name).join(", ");
}

export function renderResult(
  { exitCode, stdout, stderr, id, changed = [], deleted = [], refused = [], temporary = [], hint }:
    CommandResult,
): Rendered {
  const written = changed.filter((path) => !deleted.includes(path));
  const text = [
    stdout,
    stderr && `[stderr]\n${stderr}`,
    exitCode === undefined ? `[in the background, with the id ${id}]` : `[exit code ${exitCode}]`,
    written.length > 0 && `Changed: ${listOf(written)}`,
    deleted.length > 0 && `Deleted: ${listOf(deleted)}`,
    temporary.length > 0 &&
    `Temporary, seen by later commands and read_file but not in the workspace: ${
      listOf(temporary)
    }`,
    hint,
  ].filter(Boolean).map((part) => String(part).replace(/\n$/, "")).join("\n");
  return exitCode || refused.length > 0 ? { text, failed: true } : { text };
}
