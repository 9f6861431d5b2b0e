/** Looking at stored runs. One whose owner has died is recovered first, so that it shows truly. */
import type { Manifest } from "../runtime/authority/manifest.ts";
import type { Label } from "../runtime/flow/label.ts";
import { readRegistry } from "../runtime/flow/registry.ts";
import { clearance, HUMAN } from "../runtime/flow/sink.ts";
import { type Explained, explainOperation, explainRun } from "../runtime/ledger/explain.ts";
import { allRequests, findId, findRun, peekText } from "../runtime/ledger/lookup.ts";
import { type ProcessReport, reportProcesses } from "../runtime/ledger/processes.ts";
import { LIMITS } from "../runtime/limits.ts";
import type { OperationRow } from "../runtime/state/operation.ts";
import type { PendingRequest } from "../runtime/state/request.ts";
import { peekTable } from "../runtime/state/run-state.ts";
import type { RunSummary, Status } from "../runtime/state/summary.ts";
import type { RunInfo } from "../runtime/state/tables.ts";
import type { RunRow, Store } from "../runtime/store/port.ts";
import { pages } from "../runtime/store/shared.ts";
import type { RunSettings } from "../syscalls/kit/context.ts";
import { workspaceOf } from "../syscalls/kit/places.ts";
import { LAND } from "../syscalls/shell/state.ts";
import { type Host, LOST_CONFIG } from "./host.ts";
import type { ListedRequest } from "./views.ts";

export { STATUSES } from "../runtime/state/summary.ts";
export type { ProcessReport };

const COMMAND_CHARS = 2000;

/** The run that an id or a prefix names, or for `last` the newest in the workspace. */
export function runNamed(host: Host, name: string, workspace?: string): Promise<RunRow> {
  return findRun(host.store, name, name === "last" ? workspaceOf(workspace) : "");
}

export interface RunFilter {
  readonly status?: Status;
  /** A real, absolute path. */
  readonly workspace?: string;
  /** The id of the last run of the page before. */
  readonly after?: string;
  /** @default all */
  readonly limit?: number;
}

/** Newest first. */
export async function listRuns(host: Host, filter: RunFilter = {}): Promise<RunSummary[]> {
  const { limit = Infinity, after, ...query } = filter;
  const found: RunSummary[] = [];
  const next = (last?: RunRow): Promise<RunRow[]> =>
    host.store.listRuns({
      ...query,
      after: last?.id ?? after,
      limit: Math.min(limit, LIMITS.pageRows),
    });
  for await (const page of pages(next)) {
    if (found.push(...page.map((row) => row.summary)) >= limit) break;
  }
  return found.slice(0, limit);
}

export async function showRun(host: Host, id: string): Promise<RunSummary> {
  const { summary } = (await host.store.getRun(id))!;
  const mayBeDead = summary.status === "running" && !summary.queue && !host.held(id);
  const recovered = mayBeDead && await host.recover(id).catch(() => false);
  return recovered ? (await host.store.getRun(id))!.summary : summary;
}

export interface CausalTree {
  readonly run: string;
  /** The operation at its top, unless it is that of a whole run. */
  readonly operation?: string;
  readonly operations: Explained[];
}

/** The tree of the run or the operation that `name` stands for. */
export async function explain(host: Host, name: string, workspace?: string): Promise<CausalTree> {
  const { store } = host;
  const found = name === "last" ? undefined : await findId(store, name, ["run", "op"]);
  const { run } = await showRun(host, found?.run ?? (await runNamed(host, name, workspace)).id);
  return found?.id.startsWith("op_")
    ? { run, operation: found.id, operations: await explainOperation(store, found) }
    : { run, operations: await explainRun(store, run) };
}

/** All that waits for a person. */
export async function listRequests({ store }: Host): Promise<ListedRequest[]> {
  return await Promise.all((await allRequests(store)).map(async (request) => {
    const { title, workspace } = (await store.getRun(request.run))!.summary;
    return { ...request, title, workspace, command: await commandBehind(store, request) };
  }));
}

async function commandBehind(store: Store, request: PendingRequest): Promise<string | undefined> {
  if (request.tool !== LAND) return undefined;
  const rows = (await peekTable<OperationRow>(store, request.run, "operation")).map(([, row]) =>
    row
  );
  const parent = rows.find(({ id }) => id === request.operation)?.parent;
  return await commandIn(store, request.run, rows.find(({ id }) => id === parent)?.args);
}

/** The start of the command line in a call's stored arguments, if they have one. */
export async function commandIn(
  store: Store,
  run: string,
  args?: string,
): Promise<string | undefined> {
  const text = args && await peekText(store, run, args);
  try {
    const { command } = JSON.parse(text ?? "{}");
    return typeof command === "string" ? command.slice(0, COMMAND_CHARS) : undefined;
  } catch {
    // A model's arguments need not be JSON.
    return undefined;
  }
}

/** A run's processes, with their Capabilities and their books. */
export function listProcesses(host: Host, id: string): Promise<ProcessReport[]> {
  return reportProcesses(host.store, id);
}

export interface StoredRun {
  readonly info: RunInfo;
  readonly manifest: Manifest;
  readonly settings: RunSettings;
}

export async function peekRun(store: Store, id: string): Promise<StoredRun> {
  const { info, manifest, launch } = Object.fromEntries(await peekTable(store, id, "run"));
  return { info, manifest, settings: launch } as StoredRun;
}

/** Says whether the Human, as the run's config has that Sink, may see data with a label. */
export async function ownerClearance(host: Host, id: string): Promise<(label: Label) => boolean> {
  const { settings, manifest } = await peekRun(host.store, id);
  const { config } = await host.readConfig(settings).catch(() => ({ config: LOST_CONFIG }));
  const registry = await readRegistry(host.store, config.sinks ?? []);
  return (label) => clearance(registry, HUMAN, label, manifest.workspace).verdict === "clear";
}
