/** What an editor brings to a run: its folder, its MCP servers, and copies of files. */
import { isAbsolute } from "node:path";
import {
  fileLabelsOf,
  HostError,
  isGuarded,
  judge,
  ROOT,
  type Run,
  subjectOf,
  workspacePath,
} from "../runtime/mod.ts";
import type { Config } from "../syscalls/kit/config.ts";
import { isUnder } from "../syscalls/kit/context.ts";
import { realPathOf, workspaceOf } from "../syscalls/kit/places.ts";
import type { McpServerConfig, ServerSpec } from "../syscalls/mcp/config.ts";
import { serverName } from "../syscalls/mcp/servers.ts";

/** The workspace for an editor's folder, which must lie in `root` if there is one. */
export function workspaceFor(cwd: string, root?: string): string {
  if (!isAbsolute(cwd)) throw new HostError("usage", `The cwd "${cwd}" is not an absolute path.`);
  const workspace = workspaceOf(cwd);
  if (root === undefined || isUnder(workspace, workspaceOf(root))) return workspace;
  throw new HostError("usage", `${cwd} is outside ${root}, which -C confines libos to.`);
}

/** For the Host's option `mcpServers`. The editor has filled in its variables already. */
export function editorServers(
  servers: readonly (McpServerConfig & { readonly name: string })[],
): Config["mcpServers"] {
  const specs = servers.map(({ name, ...server }): [string, ServerSpec] => [
    serverName(name),
    { ...server, literal: true },
  ]);
  return specs.length > 0 ? Object.fromEntries(specs) : undefined;
}

/** A path as the run's model would name it. */
export function nameInRun(run: Run, path: string): string {
  return workspacePath(run.workspace, realPathOf(path));
}

/** Whether a rule or a label keeps a file from the model. A copy of it would carry neither. */
export async function isKeptFromModel(run: Run, given: string): Promise<boolean> {
  for (const path of new Set([given, realPathOf(given)])) {
    const need = { resource: `file:${workspacePath(run.workspace, path)}`, right: "read" } as const;
    // To attach a file is to allow it, unless a rule says otherwise.
    const isDenied = judge(subjectOf(run, ROOT), need, new Map())
      .some(({ effect, unmatched }) => effect === "deny" && !unmatched);
    const labelOf = await fileLabelsOf(run, path, { isFile: true });
    if (isDenied || isGuarded(labelOf(path))) return true;
  }
  return false;
}
