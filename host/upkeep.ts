/** Upkeep of the store: what it holds, reducing old payloads, and copying it. */
import { cpSync, existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { HostError, messageOf } from "../runtime/errors.ts";
import { pruneRun } from "../runtime/ledger/retention.ts";
import { runPages } from "../runtime/ledger/lookup.ts";
import { isFinished, type RunSummary } from "../runtime/state/summary.ts";
import { KEY_FILE, openKeyFile, trustedKeys, trustKeys } from "../runtime/store/key-file.ts";
import { STORE_FORMAT } from "../runtime/store/port.ts";
import type { PostgresStore } from "../runtime/store/postgres.ts";
import { collect } from "../runtime/store/shared.ts";
import { removeTree } from "../syscalls/changes/disk.ts";
import { privateWorkspace } from "../syscalls/kit/context.ts";
import { isDatabaseUrl, stateFolderOf, stateOf } from "../syscalls/kit/places.ts";
import { layersOf } from "../syscalls/shell/state.ts";
import type { Host } from "./host.ts";
import { REMEMBERED } from "./remembered.ts";
import { listRuns } from "./runs.ts";
import { keyFileOf, openStore } from "./store.ts";

/** What the state folder holds besides the database and the key. Logins stay where they are. */
const FOLDERS = ["skills", "workspaces", REMEMBERED];

export interface StoreInfo {
  readonly store: string;
  readonly format: number;
  readonly keyFile: string;
  readonly publicKey: string;
  /** How many there are, by status. */
  readonly runs: Record<string, number>;
}

export async function storeInfo(host: Host): Promise<StoreInfo> {
  const runs: Record<string, number> = {};
  for await (const page of runPages(host.store)) {
    for (const { summary } of page) runs[summary.status] = (runs[summary.status] ?? 0) + 1;
  }
  return {
    store: withoutCredentials(host.state),
    format: STORE_FORMAT,
    keyFile: keyFileOf(host.state, host.env),
    publicKey: host.platform.signer.publicKey,
    runs,
  };
}

export interface Pruning {
  /** @default all runs */
  readonly only?: RunSummary;
  readonly olderThanMs: number;
  /** @default one step further */
  readonly to?: "summary" | "hash";
}

/** Reduces the payloads of finished runs. One that cannot be opened is named in a warning. */
export async function pruneStore(
  host: Host,
  { only, olderThanMs, to }: Pruning,
): Promise<{ runs: number; payloads: number; bytes: number }> {
  const isDue = ({ status, updatedAt }: RunSummary): boolean =>
    isFinished(status) && updatedAt <= Date.now() - olderThanMs;
  const total = { runs: 0, payloads: 0, bytes: 0 };
  for (const { run: id } of (only ? [only] : await listRuns(host)).filter(isDue)) {
    await using run = await host.open(id)
      .catch((error) => void host.warn(`Skipped ${id}: ${messageOf(error)}`));
    if (!run) continue;
    const { payloads, bytes } = await pruneRun(run, to);
    if (run.info.pruned) removeFoldersOf(host, id);
    if (payloads > 0) total.runs++;
    total.payloads += payloads;
    total.bytes += bytes;
  }
  return total;
}

/** A pruned run cannot go on, so nothing needs its private workspace or its commands' layers. */
function removeFoldersOf(host: Host, run: string): void {
  for (const folder of [privateWorkspace(host.stateFolder, run), layersOf(host.stateFolder, run)]) {
    try {
      removeTree(folder);
    } catch (error) {
      host.warn(`Cannot remove ${folder}: ${messageOf(error)}.`);
    }
  }
}

/** Copies the whole store, with its key and its folders, into one that has no runs. */
export async function copyStore(
  host: Host,
  destination: string,
): Promise<{ to: string; runs: number; keyFile: string }> {
  const { env, state: from } = host;
  const to = stateOf(destination, env);
  const target = await openStore(to);
  try {
    if ((await target.listRuns({ limit: 1 })).length > 0 || to === from) {
      throw new HostError(
        "usage",
        `${withoutCredentials(to)} has runs in it already. Copy into an empty store.`,
      );
    }
    const keyFile = shareKey(host, to);
    await target.importRows(host.store.exportRows());
    for (const name of FOLDERS) {
      const [source, copy] = [from, to].map((state) => join(stateFolderOf(state, env), name));
      if (source !== copy && existsSync(source)) cpSync(source, copy, { recursive: true });
    }
    const runs = (await collect(runPages(target))).map(({ summary }) => summary);
    if (isDatabaseUrl(to)) await queueAgain(target as PostgresStore, runs);
    return { to: withoutCredentials(to), runs: runs.length, keyFile };
  } finally {
    await target.close();
  }
}

/** Gives the other store our key or, if it has one, has it trust ours. Returns its key file. */
function shareKey({ env, state, platform }: Host, to: string): string {
  const ours = keyFileOf(state, env);
  const theirs = isDatabaseUrl(to) ? keyFileOf(to, env) : join(to, KEY_FILE);
  Deno.mkdirSync(dirname(theirs), { recursive: true, mode: 0o700 });
  if (!existsSync(theirs)) Deno.copyFileSync(ours, theirs);
  const { publicKey } = openKeyFile(theirs);
  const foreign = [platform.signer.publicKey, ...trustedKeys(ours)].filter((key) =>
    key !== publicKey
  );
  if (foreign.length > 0) trustKeys(theirs, foreign);
  return theirs;
}

/** The queue is not among the rows that are copied. */
async function queueAgain(store: PostgresStore, runs: readonly RunSummary[]): Promise<void> {
  for (const summary of runs) {
    if (!summary.queue || !["queued", "running"].includes(summary.status)) continue;
    await (await store.queues()).send(summary);
  }
}

function withoutCredentials(state: string): string {
  if (!isDatabaseUrl(state)) return state;
  const url = URL.parse(state);
  return url ? `postgres://${url.host}${url.pathname}` : "a PostgreSQL database";
}
