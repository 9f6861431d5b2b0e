/** What a run has changed, as a list and as a patch. Neither needs the run's lease. */
import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { deflateSync } from "node:zlib";
import { bytesOf, read, stat } from "./disk.ts";
import { hunksOf } from "./diff.ts";
import { fileChangesOf, listChanges, payloadsIn, peekHistory, type Scope } from "./history.ts";
import { contentOf, holds, type PayloadReader, type Snapshot } from "./snapshot.ts";
import type { FileChange, Store } from "../../runtime/mod.ts";

export async function changedFiles(
  store: Store,
  run: string,
  scope: Scope = {},
): Promise<FileChange[]> {
  const { workspace } = (await store.getRun(run))!;
  const { changes } = await peekHistory(store, run, scope);
  return fileChangesOf(workspace, changes);
}

export interface PatchOptions extends Scope {
  /** Whether the content of a real path may be shown. @default all may */
  readonly mayShow?: (path: string) => boolean | Promise<boolean>;
}

/** One side of a file's change. */
interface Side {
  readonly mode: string;
  readonly bytes: Buffer;
}

/** A patch for `git apply`. Lines before it name what is left out, and Git passes over those. */
export async function patchOf(
  store: Store,
  run: string,
  { mayShow, ...scope }: PatchOptions = {},
): Promise<Uint8Array> {
  const { workspace } = (await store.getRun(run))!;
  const { changes } = await peekHistory(store, run, scope);
  const payloads = payloadsIn(store, run);
  const { files, folders } = listChanges(workspace, changes);
  const notes = folders.map(({ path, count }) =>
    `# Left out: ${count} ignored files in ${quoted(path)}\n`
  );
  const parts: string[] = [];
  for (const { change, file: { path } } of files) {
    const leaveOut = (why: string): void =>
      void notes.push(`# Left out: ${quoted(path)} ${why}.\n`);
    if (path.startsWith("/")) leaveOut("lies outside the workspace");
    else if (mayShow && !await mayShow(change.real)) leaveOut("has a label that may not be shown");
    else {
      const old = await sideOf(payloads, change.real, change.before);
      const next = await sideOf(payloads, change.real, change.after);
      if (old === "lost" || next === "lost") leaveOut("was not kept, and is no longer as it was");
      else if (old && next && (old.mode === LINK) !== (next.mode === LINK)) {
        parts.push(await filePatch(path, old), await filePatch(path, undefined, next));
      } else parts.push(await filePatch(path, old, next));
    }
  }
  // Each character stands for one byte, so every encoding passes unchanged.
  return Buffer.from([...notes, ...parts].join(""), "latin1");
}

const LINK = "120000";

async function sideOf(
  payloads: PayloadReader,
  real: string,
  snapshot: Snapshot,
): Promise<Side | "lost" | undefined> {
  if (snapshot.type === "absent" || snapshot.type === "folder") return undefined;
  const fileMode = snapshot.mode >= 0 && snapshot.mode & 0o100 ? "100755" : "100644";
  const mode = snapshot.type === "link" ? LINK : fileMode;
  const kept = snapshot.unkept
    ? undefined
    : await contentOf(payloads, snapshot).catch(() => undefined);
  if (kept) return { mode, bytes: Buffer.from(kept) };
  return holds(real, stat(real), snapshot)
    ? { mode, bytes: Buffer.from(read(real, snapshot.type)) }
    : "lost";
}

async function filePatch(path: string, old?: Side, next?: Side): Promise<string> {
  const [a, b] = [quoted(`a/${path}`), quoted(`b/${path}`)];
  let head = `diff --git ${a} ${b}\n`;
  if (!old) head += `new file mode ${next!.mode}\n`;
  else if (!next) head += `deleted file mode ${old.mode}\n`;
  else if (old.mode !== next.mode) head += `old mode ${old.mode}\nnew mode ${next.mode}\n`;
  const [before, after] = [old, next].map((side) => side?.bytes ?? Buffer.alloc(0));
  if (before.equals(after)) return old?.mode === next?.mode ? "" : head;
  if (before.includes(0) || after.includes(0)) {
    return `${head}index ${blobId(old)}..${blobId(next)}\nGIT binary patch\n${literal(after)}${
      literal(before)
    }`;
  }
  // Git ends a name that has a space in it with a tab.
  const tab = path.includes(" ") && !a.startsWith('"') ? "\t" : "";
  head += `--- ${old ? a + tab : "/dev/null"}\n+++ ${next ? b + tab : "/dev/null"}\n`;
  return head + await hunksOf(before.toString("latin1"), after.toString("latin1"));
}

function quoted(path: string): string {
  if (/^[ !#-[\]-~]*$/.test(path)) return path;
  const escaped = bytesOf(path).toString("latin1")
    .replace(/[^ !#-[\]-~]/g, (char) => `\\${char.charCodeAt(0).toString(8).padStart(3, "0")}`);
  return `"${escaped}"`;
}

function blobId(side?: Side): string {
  if (!side) return "0".repeat(40);
  return hash(
    "sha1",
    Buffer.concat([Buffer.from(`blob ${side.bytes.length}\0`), side.bytes]),
    "hex",
  );
}

const LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
const BASE_85 = `0123456789${LETTERS}!#$%&()*+-;<=>?@^_\`{|}~`;

/** Git's binary form: deflated, in lines of up to 52 bytes that start with a letter for their length. */
function literal(bytes: Buffer): string {
  const packed = deflateSync(bytes);
  let text = `literal ${bytes.length}\n`;
  for (let start = 0; start < packed.length; start += LETTERS.length) {
    const line = packed.subarray(start, start + LETTERS.length);
    const padded = Buffer.concat([line], Math.ceil(line.length / 4) * 4);
    text += LETTERS[line.length - 1];
    for (let at = 0; at < padded.length; at += 4) {
      const word = padded.readUInt32BE(at);
      for (let power = 4; power >= 0; power--) text += BASE_85[Math.floor(word / 85 ** power) % 85];
    }
    text += "\n";
  }
  return `${text}\n`;
}
