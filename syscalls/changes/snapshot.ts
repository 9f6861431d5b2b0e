/** What a path held at one moment, and how its bytes are kept: in pieces, so that an edit adds few. */
import { Buffer } from "node:buffer";
import { read, type Stat } from "./disk.ts";
import { type Run, sha256 } from "../../runtime/mod.ts";

export interface Present {
  readonly type: "file" | "link" | "folder";
  /** Of a file's bytes or a link's text, which names its payload too. Empty if they were not read. */
  readonly hash: string;
  readonly mode: number;
  /** The payload that lists its pieces, where it is kept as such. */
  readonly pieces?: string;
  /** Says that its bytes are not in the store. */
  readonly unkept?: boolean;
  /** Its size and time, by which bytes that were not read are known again. */
  readonly mark?: string;
  /** For Git's index: a hash of its entries, which a mere refresh leaves alone. */
  readonly meaning?: string;
}

export type Snapshot = { readonly type: "absent" } | Present;

export const ABSENT: Snapshot = { type: "absent" };

/** Names a snapshot's content. */
export function versionOf(snapshot: Snapshot): string {
  return snapshot.type === "absent"
    ? "absent"
    : `${snapshot.type}:${snapshot.hash || snapshot.mark || ""}`;
}

/** A snapshot that reads nothing. */
export function sketch({ type, mode, size, mtime }: Stat): Present {
  if (type === "folder") return { type, hash: "", mode };
  return {
    type: type === "link" ? type : "file",
    hash: "",
    mode,
    unkept: true,
    mark: `${size} ${mtime}`,
  };
}

/** Whether a path holds what a snapshot says, its mode aside. */
export function holds(path: string, found: Stat | undefined, snapshot: Snapshot): boolean {
  if (!found || snapshot.type === "absent") return !found && snapshot.type === "absent";
  if (found.type !== snapshot.type) return false;
  if (found.type === "folder") return true;
  if (snapshot.hash === "") return snapshot.mark === sketch(found).mark;
  try {
    return found.size <= LARGEST_BYTES && sha256(read(path, found.type)) === snapshot.hash;
  } catch {
    return false;
  }
}

/** The most that is read of one file to hash or keep it. */
export const LARGEST_BYTES: number = 512 * 1024 * 1024;
const WHOLE_BYTES = 32 * 1024;
const LEAST_PIECE = 4096;
const MOST_PIECE = 128 * 1024;

/** Stores the bytes of a file or a link. */
export function keepContent(
  run: Run,
  type: "file" | "link",
  mode: number,
  bytes: Uint8Array,
): Present {
  if (bytes.length <= WHOLE_BYTES) return { type, hash: run.state.keep(bytes), mode };
  const hashes: string[] = [];
  for (let start = 0, end; start < bytes.length; start = end) {
    end = endOfPiece(bytes, start);
    hashes.push(run.state.keep(bytes.subarray(start, end)));
  }
  return { type, hash: sha256(bytes), mode, pieces: run.state.keep(hashes.join("\n")) };
}

const GEAR = Int32Array.from({ length: 256 }, (_, byte) => {
  const mixed = Math.imul(byte + 1, 0x9e3779b1);
  return Math.imul(mixed ^ mixed >>> 15, 0x85ebca6b) ^ mixed >>> 13;
});

/** The content decides where a piece ends, so an insertion moves no later cut. About 20 KB each. */
function endOfPiece(bytes: Uint8Array, start: number): number {
  const last = Math.min(bytes.length, start + MOST_PIECE);
  for (let at = start + LEAST_PIECE, hash = 0; at < last; at++) {
    hash = (hash << 1) + GEAR[bytes[at]] | 0;
    if (hash >>> 18 === 0) return at + 1;
  }
  return last;
}

/** Reads payloads in the order asked for. */
export type PayloadReader = (hashes: readonly string[]) => Promise<Uint8Array[]>;

/** The bytes of a snapshot that was kept. */
export async function contentOf(
  payloads: PayloadReader,
  { hash, pieces }: Present,
): Promise<Uint8Array> {
  const [body] = await payloads([pieces ?? hash]);
  return pieces ? Buffer.concat(await payloads(Buffer.from(body).toString().split("\n"))) : body;
}
