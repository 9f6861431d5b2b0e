import type { Capability } from "../../runtime/authority/capability.ts";
import type { Manifest } from "../../runtime/authority/manifest.ts";
import { findRun } from "../../runtime/ledger/lookup.ts";
import { peekTable } from "../../runtime/state/run-state.ts";
import type { RunInfo } from "../../runtime/state/tables.ts";
import type { RunSettings } from "../../syscalls/kit/context.ts";
import { openStore } from "../../host/store.ts";

export interface StoredRun extends Pick<Manifest, "workspace" | "otherwise"> {
  readonly settings: RunSettings;
  readonly prompt: boolean;
  readonly rules: readonly Capability[];
}

/** What a stored run was given, so that `resume` needs no flag again. */
export async function storedRun(state: string, name: string, here: string): Promise<StoredRun> {
  const store = await openStore(state);
  try {
    const { id } = await findRun(store, name, here);
    const rows = Object.fromEntries(await peekTable(store, id, "run")) as {
      info: RunInfo;
      manifest: Manifest;
      launch: RunSettings;
    };
    const granted = (await peekTable<Capability[]>(store, id, "grant")).flatMap(([, rules]) =>
      rules
    );
    return {
      ...rows.manifest,
      settings: rows.launch,
      prompt: rows.info.prompt,
      rules: [...rows.manifest.capabilities, ...granted],
    };
  } finally {
    await store.close();
  }
}
