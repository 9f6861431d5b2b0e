/** What one call of a Git Tool works with. */
import type { KernelOperation } from "../../runtime/mod.ts";
import type { ProviderContext } from "../kit/context.ts";
import { type Meter, meterOf } from "./meter.ts";
import { openRepository, type Repository } from "./repository.ts";
import { type Status, statusOf } from "./status.ts";

export interface GitCall {
  readonly context: ProviderContext;
  readonly repository: Repository;
  readonly status: Status;
  readonly operation: KernelOperation;
  readonly meter: Meter;
  /** Where the caller's paths start. */
  readonly cwd: string;
  /** What the user has configured and this call leaves out. The caller and the user are told. */
  readonly skipped: Set<string>;
  /** Looks again, without a budget: what has been done must be reported. */
  after(): Promise<{ repository: Repository; status: Status }>;
}

export async function openCall(
  context: ProviderContext,
  operation: KernelOperation,
  worktree?: string,
): Promise<GitCall> {
  const meter = meterOf(operation);
  const repository = await openRepository({ context, operation, meter }, worktree);
  return {
    context,
    repository,
    status: await statusOf(repository),
    operation,
    meter,
    cwd: worktree ? repository.top : operation.caller.cwd,
    skipped: new Set(),
    async after() {
      const repository = await openRepository({ context, operation }, worktree);
      return { repository, status: await statusOf(repository) };
    },
  };
}
