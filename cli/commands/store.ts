import { cpSync, existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { parseDuration } from "../../runtime/authority/policy.ts";
import { HostError } from "../../runtime/errors.ts";
import { pruneRun } from "../../runtime/ledger/retention.ts";
import { runPages } from "../../runtime/ledger/lookup.ts";
import { isFinished } from "../../runtime/state/summary.ts";
import { KEY_FILE, openKeyFile, trustedKeys, trustKeys } from "../../runtime/store/key-file.ts";
import { STORE_FORMAT } from "../../runtime/store/port.ts";
import type { PostgresStore } from "../../runtime/store/postgres.ts";
import { collect } from "../../runtime/store/shared.ts";
import {
  isDatabaseUrl,
  processEnv as env,
  stateFolderOf,
  stateOf,
} from "../../syscalls/kit/places.ts";
import { privateWorkspace } from "../../syscalls/kit/context.ts";
import { keyFileOf, openStore } from "../../host/store.ts";
import { type Invocation, oneOf } from "../flags.ts";
import { openIdle, runNamed } from "../options.ts";
import { plural } from "../terminal/describe.ts";
import { print, printNote, safe, show } from "../terminal/print.ts";

/** What the state folder holds besides the database and the key. Logins stay where they are. */
const FOLDERS = ["skills", "workspaces"];

function shown(state: string): string {
  return isDatabaseUrl(state)
    ? `postgres://${URL.parse(state)?.host}${URL.parse(state)?.pathname}`
    : state;
}

export async function info({ flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const state = stateOf(flags.state, env);
  const runs: Record<string, number> = {};
  for await (const page of runPages(host.store)) {
    for (const { summary } of page) runs[summary.status] = (runs[summary.status] ?? 0) + 1;
  }
  const facts = {
    store: shown(state),
    format: STORE_FORMAT,
    keyFile: keyFileOf(state, env),
    publicKey: host.platform.signer.publicKey,
    runs,
  };
  show(flags, facts, () => {
    const counts = Object.entries(runs).map(([status, count]) => `${count} ${status}`).join(", ");
    print(
      safe(
        `Store:  ${facts.store} (format ${facts.format})\nKey:    ${facts.keyFile}\nPublic: ${facts.publicKey}\nRuns:   ${
          counts || "none"
        }`,
      ),
    );
  });
}

export async function prune({ args: [name], flags }: Invocation): Promise<void> {
  const to = flags.to === undefined ? undefined : oneOf(flags.to, ["summary", "hash"], "--to");
  const age = parseDuration(String(flags.olderThan ?? "0s"));
  if (age === undefined) {
    throw new HostError(
      "usage",
      `--older-than takes a time such as 12h or 30d, not "${flags.olderThan}".`,
    );
  }
  await using host = await openIdle(flags);
  const total = { runs: 0, payloads: 0, bytes: 0 };
  for await (
    const page of name === undefined ? runPages(host.store) : [[await runNamed(host, flags, name)]]
  ) {
    for (
      const { id } of page.filter(({ summary }) =>
        isFinished(summary.status) && summary.updatedAt <= Date.now() - age
      )
    ) {
      await using run = await host.open(id).catch((error) =>
        void printNote(safe(`Skipped ${id}: ${error.message}`))
      );
      if (!run) continue;
      const { payloads, bytes } = await pruneRun(run, to);
      if (run.info.pruned) {
        await Deno.remove(privateWorkspace(host.stateFolder, id), { recursive: true }).catch(
          () => {},
        );
      }
      Object.assign(total, {
        runs: total.runs + Math.sign(payloads),
        payloads: total.payloads + payloads,
        bytes: total.bytes + bytes,
      });
    }
  }
  show(
    flags,
    total,
    () =>
      print(
        `Reduced ${plural(total.payloads, "payload")} of ${
          plural(total.runs, "finished run")
        }, by ${plural(total.bytes, "byte")}.`,
      ),
  );
}

export function backup({ args: [to], flags }: Invocation): Promise<void> {
  if (isDatabaseUrl(to!)) {
    throw new HostError(
      "usage",
      "A backup goes into a folder. For a database, use: libos store copy",
    );
  }
  return copyTo(flags, stateOf(to, env));
}

export function copy({ args: [to], flags }: Invocation): Promise<void> {
  return copyTo(flags, stateOf(to, env));
}

async function copyTo(flags: Invocation["flags"], to: string): Promise<void> {
  const from = stateOf(flags.state, env);
  await using host = await openIdle(flags);
  const target = await openStore(to);
  try {
    if ((await target.listRuns({ limit: 1 })).length > 0 || to === from) {
      throw new HostError(
        "usage",
        `${shown(to)} has runs in it already. Copy into an empty store.`,
      );
    }
    const [key, theirs] = [
      keyFileOf(from, env),
      isDatabaseUrl(to) ? keyFileOf(to, env) : join(to, KEY_FILE),
    ];
    Deno.mkdirSync(dirname(theirs), { recursive: true, mode: 0o700 });
    if (!existsSync(theirs)) Deno.copyFileSync(key, theirs);
    const foreign = [host.platform.signer.publicKey, ...trustedKeys(key)].filter((known) =>
      known !== openKeyFile(theirs).publicKey
    );
    if (foreign.length > 0) trustKeys(theirs, foreign);
    await target.importRows(host.store.exportRows());
    for (const name of FOLDERS) {
      const [source, copy] = [from, to].map((state) => join(stateFolderOf(state, env), name));
      if (source !== copy && existsSync(source)) cpSync(source, copy, { recursive: true });
    }
    const runs = await collect(runPages(target));
    for (
      const { summary } of runs.filter(({ summary }) =>
        summary.queue && (summary.status === "queued" || summary.status === "running")
      )
    ) {
      if (isDatabaseUrl(to)) {
        await (await (target as PostgresStore).queues())
          .send(summary);
      }
    }
    show(
      flags,
      { to: shown(to), runs: runs.length, keyFile: theirs },
      () =>
        print(safe(`Copied ${plural(runs.length, "run")} to ${shown(to)}. Its key is ${theirs}.`)),
    );
  } finally {
    await target.close();
  }
}
