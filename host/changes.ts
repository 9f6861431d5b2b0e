/** What a run has changed in files, and taking that back. */
import { Buffer } from "node:buffer";
import { resolve } from "node:path";
import { readFileLabels } from "../runtime/flow/file-labels.ts";
import { isGuarded, type Label } from "../runtime/flow/label.ts";
import { type FileChange, isSecretName, type Run } from "../runtime/mod.ts";
import * as history from "../syscalls/changes/patch.ts";
import { type Undone, undoRun } from "../syscalls/changes/undo.ts";
import { secretByContent, secretLinkTargets } from "../syscalls/files/secrets.ts";
import { decodeFile } from "../syscalls/kit/text.ts";
import { findProgram } from "../syscalls/shell/programs.ts";
import type { Host } from "./host.ts";
import { ownerClearance, peekRun } from "./runs.ts";
import type { ChangesPage, ShownChange } from "./views.ts";

export type { Undone };

const PAGE_FILES = 200;
const DIFF_CHARS = 200_000;

export interface ChangeScope {
  /** Only the latest turn of the conversation that changed anything. @default {false} */
  readonly lastTurn?: boolean;
}

export interface UndoOptions extends ChangeScope {
  /** Also puts back files that have changed since. @default {false} */
  readonly force?: boolean;
}

/** Undoes a run that nobody drives. This process may be holding it. */
export async function undo(host: Host, id: string, options: UndoOptions = {}): Promise<Undone> {
  const undoHeld = (run: Run): Promise<Undone> =>
    undoRun(run, { ...options, git: findProgram({ run, env: host.env }, "git") });
  const held = host.held(id);
  if (held && !["running", "waiting_human"].includes(held.info.status)) return await undoHeld(held);
  await using run = await host.open(id);
  return await undoHeld(run);
}

export async function changedFiles(
  host: Host,
  id: string,
  scope?: ChangeScope,
): Promise<FileChange[]> {
  await host.held(id)?.state.commit();
  return await history.changedFiles(host.store, id, scope);
}

/** A patch for `git apply`. A file that the Human is not cleared for is named, and left out. */
export async function patch(host: Host, id: string, scope?: ChangeScope): Promise<Uint8Array> {
  await host.held(id)?.state.commit();
  const isCleared = await ownerClearance(host, id);
  const labelOf = await labelsIn(host, id);
  return await history.patchOf(host.store, id, {
    ...scope,
    mayShow: (path) => isCleared(labelOf(path)),
  });
}

async function labelsIn({ store }: Host, id: string): Promise<(path: string) => Label> {
  const { manifest } = await peekRun(store, id);
  const linked = secretLinkTargets(manifest.workspace);
  return await readFileLabels(store, [manifest], manifest.workspace, {
    isSecret: (path) => isSecretName(path) || secretByContent(path) || linked.includes(path),
  });
}

/** The first of a run's changes, for reading. Labelled files have their diffs only on request. */
export async function changesPage(
  host: Host,
  id: string,
  withLabelled = false,
): Promise<ChangesPage> {
  const { workspace } = (await host.store.getRun(id))!;
  const all = await changedFiles(host, id);
  const isCleared = await ownerClearance(host, id);
  const labelOf = await labelsIn(host, id);
  const listed = all.slice(0, PAGE_FILES);
  const isShown = ({ path }: FileChange): boolean => {
    const label = labelOf(resolve(workspace, path));
    return isCleared(label) && (withLabelled || !isGuarded(label));
  };
  const shown = new Set(listed.filter(isShown).map(({ path }) => resolve(workspace, path)));
  const parts = partsOf(
    await history.patchOf(host.store, id, { mayShow: (path) => shown.has(path) }),
  );
  const files = listed.map((file): ShownChange => {
    if (!isShown(file)) return { ...file, diff: "", omitted: "labelled" };
    return { ...file, ...hunksIn(parts.get(file.path)) };
  });
  return { files, total: all.length };
}

/** A patch's parts by path. In each, a character stands for a byte. */
function partsOf(whole: Uint8Array): Map<string, string> {
  const parts = new Map<string, string>();
  for (const part of Buffer.from(whole).toString("latin1").split(/(?<=^|\n)(?=diff --git )/)) {
    const names = /^diff --git ([^\n]*)/.exec(part)?.[1];
    if (!names) continue;
    const name = names.slice(0, names.length >> 1).replace(/^"(.*)"$/, "$1").slice("a/".length)
      .replace(/\\(\d{3})/g, (_, octal) => String.fromCharCode(parseInt(octal, 8)));
    parts.set(Buffer.from(name, "latin1").toString(), part);
  }
  return parts;
}

function hunksIn(part?: string): Pick<ShownChange, "diff" | "omitted"> {
  if (part === undefined) return { diff: "", omitted: "unavailable" };
  if (part.includes("\nGIT binary patch\n")) return { diff: "", omitted: "binary" };
  if (part.length > DIFF_CHARS) return { diff: "", omitted: "long" };
  const start = part.indexOf("\n@@");
  if (start < 0) return { diff: "" };
  const bytes = Buffer.from(part.slice(start + 1), "latin1");
  return { diff: decodeFile(bytes)?.text ?? bytes.toString() };
}
