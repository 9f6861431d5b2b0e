/** Questions about stored runs, for a reader that does not hold them. */
import { HostError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { type PendingRequest, pendingRequest, type RequestRow } from "../state/request.ts";
import { decodeText, peekTable } from "../state/run-state.ts";
import type { NameRow, RunQuery, RunRow, Store } from "../store/port.ts";
import { pages } from "../store/shared.ts";

const NOUNS: Record<string, string> = {
  run: "run",
  op: "operation",
  req: "request",
  obj: "Object",
  ckpt: "checkpoint",
};

/** The one id of the given types (`run`, `op`, `req`, …) that starts with `prefix`. */
export async function findId(
  store: Store,
  prefix: string,
  types: readonly string[],
): Promise<NameRow> {
  const starts = types.flatMap((type) => {
    if (prefix.startsWith(`${type}_`)) return prefix;
    if (prefix !== "" && `${type}_`.startsWith(prefix)) return `${type}_`;
    return /^[\da-f]+$/.test(prefix) ? `${type}_${prefix}` : [];
  });
  const found = (await Promise.all(starts.map((start) => store.findNames(start, 3)))).flat();
  if (found.length === 1) return found[0];
  const noun = types.map((type) => NOUNS[type] ?? type).join(" or ");
  throw new HostError(
    "usage",
    found.length === 0
      ? `There is no ${noun} "${prefix}" in this store. Check the id, and --state.`
      : `"${prefix}" fits more than one ${noun} (${
        found.map(({ id }) => id).join(", ")
      }). Give more of it.`,
  );
}

/** The run with this prefix, or the workspace's newest for `last`. */
export async function findRun(store: Store, name: string, workspace: string): Promise<RunRow> {
  if (name !== "last") return (await store.getRun((await findId(store, name, ["run"])).id))!;
  const [row] = await store.listRuns({ workspace, limit: 1 });
  if (row) return row;
  throw new HostError("usage", `There is no run in ${workspace} yet. List all with: libos runs`);
}

/** A payload as text, or nothing when it was pruned. */
export async function peekText(
  store: Store,
  run: string,
  hash: string,
): Promise<string | undefined> {
  const [row] = await store.readPayloads(run, [hash]);
  return row?.form === "full" ? decodeText(row.body) : undefined;
}

/** What one run waits for, oldest first. */
export async function requestsIn(store: Store, run: string): Promise<PendingRequest[]> {
  const rows = (await peekTable<RequestRow>(store, run, "request")).map(([, row]) => row)
    .filter(({ state }) => state === "pending").sort((a, b) => a.createdAt - b.createdAt);
  return Promise.all(rows.map(async (row) => {
    const preview = await peekText(store, run, row.preview);
    return pendingRequest(run, row, preview ? JSON.parse(preview) : { format: "text", text: "" });
  }));
}

/** The whole Human queue. */
export async function allRequests(store: Store): Promise<PendingRequest[]> {
  const requests: PendingRequest[] = [];
  const next = (last?: RunRow): Promise<RunRow[]> =>
    store.listRuns({ asking: true, after: last?.id, limit: LIMITS.pageRows });
  for await (const page of pages(next)) {
    for (const { id } of page) requests.unshift(...await requestsIn(store, id));
  }
  return requests;
}

/** Runs, newest first, a page at a time. */
export function runPages(
  store: Store,
  filter: Pick<RunQuery, "status" | "workspace"> = {},
): AsyncGenerator<RunRow[]> {
  return pages((last?: RunRow) =>
    store.listRuns({ ...filter, after: last?.id, limit: LIMITS.pageRows })
  );
}
