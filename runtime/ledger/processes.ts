/** A run's processes with their rights and books, for a reader that does not hold the run. */
import type { Account } from "../authority/budget.ts";
import type { Capability } from "../authority/capability.ts";
import type { Manifest } from "../authority/manifest.ts";
import type { Label } from "../flow/label.ts";
import { peekTable } from "../state/run-state.ts";
import type { Store } from "../store/port.ts";
import type { Process } from "../state/process.ts";

export interface ProcessReport extends Account {
  readonly id: string;
  readonly parent: string | null;
  readonly program: Process["program"]["type"];
  readonly status: Process["state"]["status"];
  readonly waitsFor?: string;
  readonly cwd: string;
  readonly label: Label;
  readonly skills: readonly string[];
  readonly image?: string;
  /** What happens where none of its rules matches. */
  readonly otherwise: Manifest["otherwise"];
  readonly capabilities: readonly (Capability & { used: number; revoked: boolean })[];
}

export async function reportProcesses(store: Store, run: string): Promise<ProcessReport[]> {
  const table = async <T>(kind: string): Promise<Map<string, T>> =>
    new Map(await peekTable<T>(store, run, kind));
  const manifest = (await table<Manifest>("run")).get("manifest")!;
  const [grants, accounts, uses, revoked] = [
    await table<Capability[]>("grant"),
    await table<Account>("account"),
    await table<number>("use"),
    await table("revoked"),
  ];
  return [...(await table<Process>("process")).values()].map((
    { id, parent, program, state, cwd, label, skills, image, otherwise },
  ) => ({
    id,
    parent: parent ?? null,
    program: program.type,
    status: state.status,
    cwd,
    label,
    skills,
    image,
    waitsFor: state.status === "waiting" ? state.wait.on : undefined,
    ...accounts.get(id)!,
    ...parent
      ? { otherwise: otherwise ?? "deny" }
      : { otherwise: manifest.otherwise, limit: manifest.budget },
    capabilities: [...parent ? [] : manifest.capabilities, ...grants.get(id) ?? []]
      .map((rule) => ({ ...rule, used: uses.get(rule.id) ?? 0, revoked: revoked.has(rule.id) })),
  })).sort((a, b) => a.id.localeCompare(b.id, "en", { numeric: true }));
}
